// The alarm banner and the list of alarms.
import { $, html, redraw, setText } from "./dom.js";
import { button } from "./line.js";
import { say, sayOr, timeOfDay } from "./words.js";

const RANK = { high: 1, medium: 2, low: 3 };
// These tell of something that happened, and "cause gone" would read as an all-clear.
const EVENTS = ["gas_total_carried", "gas_estimated", "restarted", "load_in_doubt", "out_of_tolerance"];

/** The one that most needs an operator comes first. */
export function alarmsOf(lines) {
  const alarms = lines.flatMap((line) =>
    (line.get("Alarms") ?? []).map((alarm) => ({ ...alarm, line, why: line.whyNot("Acknowledge") })),
  );
  return alarms.sort(
    (a, b) =>
      a.acknowledged - b.acknowledged ||
      b.active - a.active ||
      RANK[a.priority] - RANK[b.priority] ||
      b.first_out - a.first_out,
  );
}

export const mark = ({ priority, acknowledged }) =>
  html(
    "span",
    { class: `mark ${priority} ${acknowledged ? "" : "unacknowledged"}`, title: say(`priority.${priority}`) },
    RANK[priority],
  );

export function drawBanner(lines, showAll) {
  const [first, ...others] = alarmsOf(lines);
  setText($("#alarm-count"), first ? `(${others.length + 1})` : "");
  redraw($("#banner"), [first && { ...first, detail: "" }, others.length], () => {
    if (!first) return html("p", {}, say("alarms.none"));
    const more = others.length > 0 && button("more", say("alarms.more", { count: others.length }), null, showAll);
    return row(first, [html("p", {}, `${text(first, "cause")} `, html("strong", {}, text(first, "action")))], more);
  });
}

export function drawAlarms(lines) {
  const alarms = alarmsOf(lines);
  redraw($("#alarm-list"), alarms, () => {
    if (alarms.length === 0) return html("p", { class: "quiet" }, say("alarms.none"));
    return alarms.map((alarm) =>
      row(alarm, [
        html("p", {}, text(alarm, "cause")),
        alarm.detail && html("p", { class: "quiet" }, alarm.detail),
        html("p", {}, html("strong", {}, text(alarm, "action"))),
      ]),
    );
  });
  const waiting = alarms.filter((alarm) => !alarm.acknowledged);
  const their = [...new Set(waiting.map((alarm) => alarm.line))];
  const why = waiting.length > 0 ? waiting[0].why : say("why.no_alarm");
  const press = () => their.forEach((line) => line.command("AcknowledgeAll"));
  redraw($("#alarm-commands"), [their, why], () => [
    button("AcknowledgeAll", say("command.AcknowledgeAll"), why, press),
    why && html("span", { class: "quiet" }, why),
  ]);
}

const text = (alarm, part) => sayOr(`alarm.${alarm.code}.${part}`, alarm[part]);

function row(alarm, body, extra = null) {
  const { line, code } = alarm;
  const returned = !alarm.active && !EVENTS.includes(code);
  const tags = [
    line.name,
    timeOfDay(alarm.raised_at),
    alarm.first_out && say("alarms.first_out"),
    returned && say("alarms.returned"),
    alarm.acknowledged && say("alarms.acknowledged"),
  ];
  const title = html(
    "p",
    {},
    html("b", {}, sayOr(`alarm.${code}`, code)),
    html("span", { class: "tags" }, tags.filter(Boolean).join(" · ")),
  );
  const acknowledge = () => line.command("Acknowledge", code);
  return html(
    "div",
    { class: `alarm ${alarm.priority} ${returned ? "returned" : ""}`, "data-code": code },
    mark(alarm),
    html("div", {}, title, body),
    extra,
    !alarm.acknowledged && button(`${line.name}.${code}`, say("command.Acknowledge"), alarm.why, acknowledge),
  );
}
