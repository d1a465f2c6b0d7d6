// The picture of the line, the step in the sequence, and the load so far.
import { $, all, html, redraw, setText, svg } from "./dom.js";
import { duration, figure, plain, rounded, say } from "./words.js";

const STEPS = [
  "armed", "pressurizing", "leak_check", "priming", "baseline", "coarse", "fine", "settling", "topping_up",
  "complete",
];

for (const valve of all("#mimic .valve")) {
  const [nameY, positionY] = (valve.dataset.labels ?? "-28 42").split(" ");
  valve.append(
    svg("path", { d: "M-24-16v32l48-32v32z" }),
    svg("text", { y: nameY, "data-word": `valve.${valve.dataset.valve}` }),
    svg("text", { y: positionY, class: "live" }),
  );
}

export function drawSteps(line) {
  const { state } = line;
  const primes = state === "priming" || line.get("Plan")?.prime_kg > 0;
  const steps = STEPS.filter((step) => step !== "priming" || primes);
  redraw($("#steps"), [state, steps], () =>
    steps.map((step, index) =>
      html(
        "li",
        { class: index < steps.indexOf(state) ? "done" : "", "aria-current": step === state ? "step" : null },
        say(`state.${step}`),
      ),
    ),
  );
}

export function drawMimic(line) {
  $("#mimic").setAttribute("aria-label", say("mimic"));
  drawValves(line);
  line.show($("#gas-flow"), "GasFlowSlpm", 0, "SLPM");
  line.show($("#gross"), "GrossKg", line.decimals === 2 ? 1 : line.decimals, "kg");
  line.show($("#pressure"), "PressureKpaGauge", 0, "kPa");
  $("#pressure").classList.toggle("absent", line.status("PressureKpaGauge") === "BadNotConnected");
  $("#scale").classList.toggle("bad", line.get("ScaleGood") === false);
  $("#meter").classList.toggle("bad", line.get("GasMeterGood") === false);

  const share = shareLoaded(line);
  $("#tank-level").setAttribute("y", 282 - 130 * clamp(line.get("GrossKg") / line.get("GrossKg.EURange")));
  $("#stage-level").setAttribute("y", 290 - 160 * clamp(share));
  setText($("#stage-percent"), line.loading ? figure(100 * share, 0, "%") : "");
}

function drawValves(line) {
  const [fitted, demanded, readBack] = ["Valves", "ValvesOpen", "ValvesReadBack"].map((name) => line.get(name) ?? []);
  const known = Boolean(line.get("IoGood"));
  const open = (valve) => known && readBack.includes(valve);
  for (const node of all("#mimic .valve")) {
    const { valve } = node.dataset;
    let position = open(valve) ? "open" : "shut";
    if (open(valve) !== demanded.includes(valve)) position = open(valve) ? "shutting" : "opening";
    node.classList.toggle("absent", !fitted.includes(valve));
    node.classList.toggle("open", open(valve));
    node.classList.toggle("unknown", !known);
    setText($(".live", node), say(`position.${known ? position : "unknown"}`));
  }
  const [coarse, fine] = ["coarse", "fine"].map((valve) => open(valve) && open("isolation"));
  const flowing = { gas: open("gas"), vent: open("vent"), coarse, fine, feed: coarse || fine, delivery: coarse || fine };
  for (const [pipe, flows] of Object.entries(flowing)) $(`#pipe-${pipe}`).classList.toggle("flowing", flows);
  $("#pipe-fine").classList.toggle("absent", !fitted.includes("fine"));
  for (const part of all("#pipe-vent, #vent-end")) part.classList.toggle("absent", !fitted.includes("vent"));
}

export function drawLoad(line) {
  $("#load").hidden = !line.loading;
  setText($("#load-recipe"), line.loading ? say("load.recipe", { recipe: line.get("ActiveRecipe") }) : "");
  if (!line.loading) return;
  const { decimals } = line;
  line.show($("#delivered span"), "DeliveredKg", decimals);
  $("#progress").value = clamp(shareLoaded(line));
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

const shareLoaded = (line) => (line.loading ? line.get("DeliveredKg") / line.get("TargetKg") : 0);
const clamp = (share) => Math.min(1, Math.max(0, share || 0));
