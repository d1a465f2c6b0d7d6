// The step in the sequence, and the load so far.
import { $, html, redraw, setText } from "./dom.js";
import { duration, figure, plain, rounded, say } from "./words.js";

const STEPS = [
  "armed", "pressurizing", "leak_check", "priming", "baseline", "coarse", "fine", "settling", "topping_up",
  "complete",
];

// For each line, the last step seen, so that a stopped fill shows how far it had come.
const reached = new Map();

export function noteStep(line) {
  if (STEPS.includes(line.state)) reached.set(line.name, { step: line.state, fill: line.get("FillId") });
}

export function drawSteps(line) {
  const last = reached.get(line.name);
  const current = line.state !== "idle" && last?.fill === line.get("FillId") ? last.step : null;
  const stopped = current !== line.state && current !== "complete";
  const primes = current === "priming" || line.get("Plan")?.prime_kg > 0;
  const steps = STEPS.filter((step) => step !== "priming" || primes);
  const item = (step, index) =>
    step === current
      ? html("li", { "aria-current": "step", class: stopped ? "stopped" : "" }, say(`state.${step}`))
      : html("li", { class: index < steps.indexOf(current) ? "done" : "" }, say(`state.${step}`));
  redraw($("#steps"), [current, stopped, steps], () => steps.map(item));
}

export function drawLoad(line) {
  $("#load").hidden = !line.loading;
  setText($("#load-recipe"), line.loading ? `${say("plan.recipe")} ${line.get("ActiveRecipe")}` : "");
  $("#legend").hidden = !line.loading;
  if (!line.loading) return;
  const { decimals } = line;
  line.show($("#delivered span"), "DeliveredKg", decimals);
  $("#progress").value = line.share;
  const order = { target: plain(line.get("TargetKg")), tolerance: rounded(line.get("ToleranceKg")) };
  setText($("#load-target"), say("load.target", order));
  line.show($("#scale-term"), "ScaleKg", decimals, "kg");
  line.show($("#gas-term"), "GasKg", decimals, "kg");

  // Once liquid has stopped, how the load stands matters more than how fast it goes.
  const stopped = ["complete", "held", "aborted", "venting"].includes(line.state);
  const measured = (name) => (line.status(name) === "BadWaitingForInitialData" ? null : line.get(name));
  const offKg = line.get("DeliveredKg") - line.get("TargetKg");
  const cells = stopped
    ? [
        ["load.off", (offKg > 0 ? "+" : "") + figure(offKg, decimals, "kg")],
        ["load.uncertainty", `± ${figure(measured("UncertaintyKg"), decimals, "kg")}`],
      ]
    : [
        ["load.flow", figure(measured("FlowKgPerS"), decimals, "kg/s")],
        ["load.to_go", duration(measured("TimeToGoS"))],
      ];
  ["third", "fourth"].forEach((cell, index) => {
    setText($(`#${cell}-name`), say(cells[index][0]));
    setText($(`#${cell}`), cells[index][1]);
    $(`#${cell}`).className = $("#delivered span").className;
  });
}
