// Every line's state with its Hold and Abort, above every view; and the footer.
import { alarmsOf, mark } from "./alarms.js";
import { devicesOf } from "./devices.js";
import { $, all, html, redraw, setText } from "./dom.js";
import { me } from "./feed.js";
import { button, notify } from "./line.js";
import { say, timeOfDay } from "./words.js";

export function drawStrip(lines, chosen, choose) {
  const strip = $("#lines");
  redraw(strip, lines.map((line) => line.name), () => lines.map((line) => makeCard(line, choose)));
  lines.forEach((line, index) => fillCard(strip.children[index], line, line === chosen));
}

function makeCard(line, choose) {
  const card = $("#line-template").content.firstElementChild.cloneNode(true);
  card.dataset.line = line.name;
  setText($(".name", card), line.name);
  $(".choose", card).addEventListener("click", () => choose(line));
  for (const stop of all(".stop", card)) {
    const { method } = stop.dataset;
    setText($("span", stop), say(`command.${method}`));
    // Sent even when it looks unavailable: the page may be a moment behind.
    stop.addEventListener("click", () => {
      notify("");
      line.command(method);
    });
  }
  return card;
}

function fillCard(card, line, chosen) {
  card.dataset.state = line.state;
  $(".choose", card).setAttribute("aria-pressed", chosen);
  setText($(".state", card), say(`state.${line.state}`));
  if (line.loading) line.show($(".mass", card), "DeliveredKg", line.decimals - 1, "kg");
  else setText($(".mass", card), "");
  const [worst] = alarmsOf([line]);
  redraw($(".marks", card), worst, () => worst && mark(worst));
  for (const stop of all(".stop", card)) {
    const why = line.whyNot(stop.dataset.method);
    const briefly = me.role === "viewer" ? "viewer" : line.state === "held" ? "held" : "nothing";
    stop.setAttribute("aria-disabled", Boolean(why));
    stop.title = why ?? "";
    setText($("small", stop), why ? say(`why.brief.${briefly}`) : "");
  }
}

export function drawFooter(line) {
  const devices = devicesOf(line);
  redraw($("#health"), [line.name, devices], () => [
    html("b", {}, line.name),
    ...devices.map(({ name, health, finding }) => html("span", { class: health }, `${name} ${finding}`)),
  ]);
  setText($("#clock"), timeOfDay(Date.now()));
  const holder = line.get("Holder");
  const method = holder === me.user ? "HandOver" : me.role === "engineer" ? "TakeOver" : null;
  const why = method && line.whyNot(method);
  const press = () => (method === "HandOver" ? line.command(method, "") : line.command(method));
  redraw($("#holder"), [line.name, holder, method, why], () => [
    html("span", {}, holder ? say("holder", { holder }) : say("holder.none")),
    holder && method && button(method, say(`command.${method}`), why, press),
  ]);
}
