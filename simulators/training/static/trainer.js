// One card for each line: the plant's truth, and a button for each fault.
import { $, all, html, setText } from "/static/dom.js";

const POLL_MS = 500;
const HINT = "Press a fault to inject it, and again to clear it. Some happen once and are over.";
const VALVES = ["coarse", "fine", "isolation", "gas", "vent"];
const GROUPS = {
  "Valves and I/O": /^(emergency|permissive|valve|output|io)_/,
  Scale: /^scale_/,
  "Gas meter": /^gas_(meter|total)_/,
  "Control PC and links": /^(scan|task|disk|controller|power|frame)_/,
  "Pipes and supplies": /./,
};
const TRUTHS = {
  "Truly in the stage": ({ true_kg }) => `${true_kg.toFixed(3)} kg`,
  "In the tank": ({ tank_kg }) => `${tank_kg.toFixed(1)} kg`,
  Pressure: ({ pressure_kpa_gauge }) => `${Math.round(pressure_kpa_gauge)} kPa`,
  "Outputs on": ({ outputs_on }) => outputs_on.join(", ") || "none",
};

const { csrf } = await (await fetch("/api/session")).json();
const cards = new Map();
let message = HINT;

async function act(order) {
  const response = await fetch("/trainer/act", {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-CSRF-Token": csrf },
    body: JSON.stringify(order),
  });
  const refusal = response.ok ? (await response.json()).refusal : await response.text();
  message = refusal ?? `Done on ${order.line}: ${order.act} ${label(order.kind ?? "")}`;
}

const label = (kind) => kind.replaceAll("_", " ").replace(/^io/, "I/O");
const groupOf = (kind) => Object.keys(GROUPS).find((group) => GROUPS[group].test(kind));

function makeCard({ line, possible }) {
  const valve = html("select", {}, VALVES.map((name) => html("option", {}, name)));
  const fault = (kind) => {
    const click = ({ target }) => act({ line, kind, valve: valve.value, act: target.ariaPressed === "true" ? "clear" : "inject" });
    return html("button", { "data-kind": kind, click }, label(kind));
  };
  const groups = Object.keys(GROUPS).flatMap((group, index) => [
    html("h3", {}, group, index ? null : html("label", {}, "Valve that fails ", valve)),
    html("div", { class: "faults" }, possible.filter((kind) => groupOf(kind) === group).map(fault)),
  ]);
  return html(
    "section",
    { class: "card", "data-line": line },
    html("h2", {}, line),
    html("dl", {}, Object.keys(TRUTHS).map((name) => html("div", {}, html("dt", {}, name), html("dd")))),
    html(
      "div",
      { class: "buttons" },
      html("button", { click: () => act({ line, act: "clear" }) }, "Clear all faults"),
      html("button", { click: () => act({ line, act: "refill" }) }, "Refill tank, empty stage"),
    ),
    groups,
  );
}

function show(truth) {
  if (!cards.has(truth.line)) cards.set(truth.line, $("main").appendChild(makeCard(truth)));
  const card = cards.get(truth.line);
  Object.values(TRUTHS).forEach((told, index) => setText(all("dd", card)[index], told(truth)));
  for (const button of all("[data-kind]", card)) button.ariaPressed = truth.faults.includes(button.dataset.kind);
}

async function poll() {
  try {
    (await (await fetch("/trainer/truth")).json()).forEach(show);
    setText($("#message"), message);
  } catch {
    setText($("#message"), "The stand does not answer, or the trainer has logged out. These figures are old.");
  }
  setTimeout(poll, POLL_MS);
}

poll();
