// What the operator can do next: choose, arm, review, confirm, start; resume, vent, reset.
import { $, html, redraw, setText } from "./dom.js";
import { me, value } from "./feed.js";
import { button, notify } from "./line.js";
import { plain, rounded, say, sayOr } from "./words.js";

const COMMANDS = {
  idle: ["Arm", "Vent"],
  armed: ["Start", "Disarm"],
  held: ["Resume", "Vent"],
  complete: ["Certificate", "Vent", "Reset"],
  aborted: ["Certificate", "Vent", "Reset"],
};
const SECOND_PRESS_MS = { least: 400, most: 5000 };

// What has been chosen and typed. It belongs to one line and one fill, and is never carried over.
let draft = {};

export function drawControls(line, showCertificate) {
  const { state } = line;
  const about = [line.name, state, line.get("FillId"), me.user].join();
  if (draft.about !== about) {
    if (draft.expiring === line.name && state === "idle") notify(say("plan.expired"));
    begin(about);
  }
  draft.expiring = state === "armed" && line.get("StartWithinS") <= 1 && line.name;
  drawHeading(line);
  $("#choice").hidden = $("#target-field").hidden = state !== "idle";
  $("#override-field").hidden = !draft.blocked;
  $("#plan").hidden = $("#forecast").hidden = $("#confirm-field").hidden = state !== "armed";
  $("#trend").hidden = state === "armed";
  if (state === "idle") drawRecipes(line);
  if (state === "armed") drawPlan(line);
  const weighing = ["held", "aborted"].includes(state) && !line.get("AtRest");
  setText($("#guidance"), sayOr(`guidance.${weighing ? "weighing" : state}`, ""));

  const fitted = (name) => name !== "Vent" || line.get("Valves")?.includes("vent");
  const commands = (COMMANDS[state] ?? []).filter(fitted).map((name) => describe(name, line, showCertificate));
  redraw($("#commands"), [about, commands], () =>
    commands.map(({ name, label, why, press }, index) => button(name, label, why, press, index ? "" : "primary")),
  );
  const reasons = [...new Set(commands.map(({ why }) => why).filter(Boolean))].map((why) => {
    const names = commands.filter((command) => command.why === why).map(({ label }) => label);
    return say("notice.unavailable", { command: names.join(" / "), why });
  });
  // There is room for one of the two, and what stands in the way matters more.
  $("#guidance").hidden = state === "idle" || state === "armed" || reasons.length > 0;
  redraw($("#reasons"), reasons, () => reasons.map((reason) => html("p", {}, reason)));
}

function begin(about) {
  draft = { about };
  $("#target").value = $("#override").value = "";
  $("#confirm").checked = false;
  // The button that had the focus is about to go; Tab should carry on from here.
  if ($("#controls").contains(document.activeElement)) $("#heading").focus();
}

function drawHeading(line) {
  const { state } = line;
  const outcome = state === "complete" ? line.get("Outcome") : "";
  const seconds = Math.max(0, Math.floor(line.get("StartWithinS") ?? 0));
  let heading = outcome ? say(`outcome.${outcome}`) : say(`state.${state}`);
  if (state === "idle") heading = say("arm.title", { line: line.name });
  if (state === "armed") heading = say("plan.title", { seconds });
  setText($("#heading"), heading);
  $("#heading").classList.toggle("abnormal", ["held", "aborted", "under", "over"].includes(outcome || state));
  $("#heading").classList.toggle("over", outcome === "over");
}

function describe(name, line, showCertificate) {
  const command = { name, label: say(`command.${name}`), why: line.whyNot(name), press: () => line.command(name) };
  switch (name) {
    case "Arm":
      return { ...command, why: command.why ?? whyNotArm(), press: () => arm(line) };
    case "Start":
      return { ...command, why: command.why ?? ($("#confirm").checked ? null : say("why.unconfirmed")) };
    case "Disarm":
      return { ...command, why: line.whyNot("Reset"), press: () => line.command("Reset") };
    case "Certificate":
      return { ...command, why: null, press: () => showCertificate(line.get("FillId")) };
    case "Vent":
      return { ...command, label: ventAskedMs() ? say("command.Vent.again") : command.label, press: () => vent(line) };
    default:
      return command;
  }
}

function ventAskedMs() {
  const ms = performance.now() - draft.ventAskedAt;
  return ms < SECOND_PRESS_MS.most ? Math.max(ms, 1) : 0;
}

/** Venting lets out toxic vapour, so it takes two presses, too far apart to be one double tap. */
function vent(line) {
  if (!ventAskedMs()) draft.ventAskedAt = performance.now();
  else if (ventAskedMs() > SECOND_PRESS_MS.least) line.command("Vent");
}

/** 0 for the recipe's own, NaN if unclear. A comma is refused: 1,700 could be either of two loads. */
function targetKg() {
  const text = $("#target").value.normalize("NFKC").trim();
  if (text === "") return 0;
  return /^\d{0,9}\.?\d+$/.test(text) && Number(text) > 0 ? Number(text) : NaN;
}

function whyNotArm() {
  if (draft.arming) return say("why.arming");
  if (!draft.recipe) return say("why.no_recipe");
  return Number.isNaN(targetKg()) ? say("why.bad_target") : null;
}

async function arm(line) {
  if (whyNotArm()) return;
  const mine = draft;
  const reason = $("#override").value.trim();
  mine.arming = true;
  const refusal = await (reason
    ? line.command("ArmWithOverride", mine.recipe, targetKg(), reason)
    : line.command("Arm", mine.recipe, targetKg()));
  mine.arming = false;
  mine.blocked ||= me.role === "engineer" && /overrid/i.test(refusal ?? "");
}

const liquidName = (liquid) => sayOr(`liquid.${liquid}`, liquid);

function drawRecipes(line) {
  const recipes = line.get("RecipeDetails") ?? [];
  const chosen = recipes.find(({ name }) => name === draft.recipe);
  draft.recipe = chosen?.name;
  $("#target").placeholder = chosen ? plain(chosen.target_kg) : "";
  redraw($("#recipes"), [draft.about, recipes, draft.recipe], () =>
    recipes.length > 0 ? recipes.map(recipeOption) : html("p", { class: "quiet" }, say("arm.none")),
  );
  const faults = Object.entries(value("Site.RecipeFaults") ?? {});
  redraw($("#recipe-faults"), faults, () =>
    faults.map(([name, problems]) => html("p", {}, say("arm.fault", { name, why: problems[0] }))),
  );
}

function recipeOption({ name, liquid, target_kg, tolerance_percent, pressure_kpa_gauge }) {
  const change = () => {
    draft.recipe = name;
    $("#target").value = "";
  };
  const checked = name === draft.recipe ? "" : null;
  const summary = `${plain(target_kg)} kg ± ${plain(tolerance_percent)} % · ${liquidName(liquid)} · ${plain(pressure_kpa_gauge)} kPa`;
  return html(
    "label",
    { class: "option" },
    html("input", { type: "radio", name: "recipe", "data-key": name, checked, change }),
    html("span", {}, html("b", {}, name), summary),
  );
}

function drawPlan(line) {
  const plan = line.get("Plan");
  const row = (key, text) => html("p", { class: "row" }, html("span", {}, say(key)), html("b", {}, text));
  redraw($("#plan"), plan, () => plan && [
    html("p", { class: "amount" }, html("b", {}, `${plain(plan.target_kg)} kg`), ` ${liquidName(plan.liquid)}`),
    row("plan.recipe", plan.recipe),
    row("plan.tolerance", `± ${rounded(plan.tolerance_kg)} kg`),
    plan.vent && html("p", { class: "warning" }, say("plan.vents")),
    plan.overridden && html("p", { class: "warning" }, say("plan.overridden")),
  ]);
  redraw($("#forecast div"), plan, () => plan && [
    row("plan.pressure", `${plain(plan.pressure_kpa_gauge)} kPa`),
    plan.prime_kg > 0 && row("plan.prime", `${plain(plan.prime_kg)} kg`),
    row("plan.gas", `${rounded(plan.gas_kg_saturated, 2)} – ${rounded(plan.gas_kg_dry, 2)} kg`),
    row("plan.uncertainty", `± ${rounded(plan.uncertainty_kg, 2)} kg`),
    !plan.traceable && html("p", { class: "row" }, say("plan.untraceable")),
  ]);
}
