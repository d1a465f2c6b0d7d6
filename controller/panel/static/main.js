// The page: logging in, which line and view are on show, and drawing them.
import { alarmsOf, drawAlarms, drawBanner } from "./alarms.js";
import { drawControls } from "./controls.js";
import { drawDevices } from "./devices.js";
import { $, all, setText } from "./dom.js";
import { connect, events, lineNames, loggedIn, me, post, staleness, value } from "./feed.js";
import { drawFills, drawLastFill, loadCertificate } from "./fills.js";
import { sound } from "./horn.js";
import { Line, notify } from "./line.js";
import { drawLoad, drawSteps, noteStep } from "./load.js";
import { drawMimic } from "./mimic.js";
import { drawFooter, drawStrip } from "./strip.js";
import { drawTrend, record } from "./trend.js";
import { duration, firstLanguage, otherLanguage, say, setLanguage } from "./words.js";

const CHECK_MS = 200;
const STALE_HORN_S = 10;

let lines = [];
let chosen = null;
let view = "process";

function show(newView, line = chosen) {
  [view, chosen] = [newView, line];
  draw();
}

function showCertificate(id) {
  loadCertificate(id, holdOnEscape);
  show("certificate");
}

function findLines() {
  const names = lineNames();
  if (names.join() !== lines.map((line) => line.name).join()) {
    lines = names.map((name) => new Line(name));
    chosen = null;
  }
  if (!chosen && lines.every((line) => line.state !== "unknown")) {
    chosen = lines.find((line) => line.state !== "idle") ?? lines[0];
  }
}

function drawStaleness() {
  const stale = staleness();
  $("#panel").classList.toggle("stale", Boolean(stale));
  $("#stale").hidden = !stale;
  if (!stale) return;
  setText($("#stale-why"), say(`trouble.${stale.why}`));
  setText($("#stale-age"), stale.seconds === null ? "" : duration(stale.seconds));
}

/** Only for those who can acknowledge, which is what silences it. */
function annunciate() {
  if (me.role === "viewer") return;
  const stale = staleness();
  if (!stale) sound(alarmsOf(lines).flatMap((alarm) => (alarm.acknowledged ? [] : alarm.priority)));
  else if ((stale.seconds ?? Infinity) < STALE_HORN_S && lines.some((line) => line.running)) sound(["high"]);
}

function holdOnEscape(event) {
  if (event.key !== "Escape" || event.repeat || event.isComposing || !loggedIn()) return;
  for (const line of lines) if (!line.whyNot("Hold")) line.command("Hold");
}

function draw() {
  if (!loggedIn()) return;
  // First, so that no fault further down can leave old data looking live.
  drawStaleness();
  findLines();
  annunciate();
  const simulated = Boolean(value("Site.Simulated"));
  const name = value("Site.Name") ?? "fuelctl";
  $("#panel").classList.toggle("simulated", simulated);
  $("#simulation").hidden = !simulated;
  setText($("title"), simulated ? `${say("simulation.brief")} · ${name}` : name);
  setText($("#site-name"), name);
  setText($("#who"), `${me.user} · ${say(`role.${me.role}`)}`);
  for (const tab of all("nav button")) {
    tab.setAttribute("aria-current", tab.dataset.view === (view === "certificate" ? "fills" : view));
  }
  for (const main of all("main")) main.hidden = main.id !== view || !chosen;
  if (!chosen) return;
  drawStrip(lines, chosen, (line) => show("process", line));
  drawBanner(lines, () => show("alarms"));
  drawFooter(chosen);
  if (view === "process") {
    drawLastFill(chosen, showCertificate);
    for (const part of [drawSteps, drawMimic, drawLoad, drawTrend]) part(chosen);
    drawControls(chosen, showCertificate);
  } else if (view === "alarms") {
    drawAlarms(lines);
    drawDevices(lines);
  } else if (view === "fills") {
    drawFills(showCertificate);
  }
  // Marks that blink together are read as one sign.
  for (const blink of document.getAnimations()) blink.startTime = 0;
}

async function logIn(event) {
  event.preventDefault();
  const { user, password } = event.target.elements;
  const login = { user: user.value, password: password.value };
  password.value = "";
  setText($("#login-trouble"), "");
  const { trouble } = await post("/api/login", login);
  const next = location.search.match(/^\?next=([a-z]+)$/)?.[1];
  if (trouble) setText($("#login-trouble"), say(`trouble.${trouble}`));
  else if (next) location.replace(`/${next}`);
  else connect();
}

$("#login").addEventListener("submit", logIn);
$("#log-out").addEventListener("click", () => post("/api/logout", {}).then(connect));
$("#notice").addEventListener("click", () => notify(""));
for (const tab of all("[data-view]")) tab.addEventListener("click", () => show(tab.dataset.view));
for (const toggle of all(".language")) toggle.addEventListener("click", () => setLanguage(otherLanguage()));
// These reach the document after the control's own handler has run.
for (const kind of ["click", "change", "input"]) document.addEventListener(kind, draw);
document.addEventListener("keydown", holdOnEscape);

events.addEventListener("frame", () => {
  findLines();
  lines.forEach(record);
  lines.forEach(noteStep);
  draw();
});
events.addEventListener("login", () => {
  $("#panel").hidden = !loggedIn();
  $("#login").hidden = loggedIn();
  if (loggedIn()) draw();
  else $("#login input").focus();
});

setLanguage(firstLanguage());
setInterval(() => loggedIn() && staleness() && draw(), CHECK_MS);
connect();
