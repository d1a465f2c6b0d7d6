// Delivered mass against time. The scale closes in on the target as the load nears it.
import { $, svg } from "./dom.js";
import { staleness } from "./feed.js";
import { duration, plain, say } from "./words.js";

const MOST_POINTS = 4000;
// Each splits into four round times.
const SPANS_S = [20, 40, 60, 120, 240, 480, 720, 1200, 2400, 3600, 7200, 14400];
const CUTS = ["fine", "settling", "held", "aborted"];
// A longer silence is drawn as a gap, not as a line.
const GAP_S = 3;

const traces = new Map();
const now = () => performance.now() / 1000;

/** Note each line's newest value, whichever line is on show. */
export function record(line) {
  if (staleness()) return;
  if (!line.loading) {
    traces.set(line.name, { fill: line.get("FillId"), points: [] });
    return;
  }
  let trace = traces.get(line.name);
  if (!trace || (trace.points.length > 0 && trace.fill !== line.get("FillId"))) {
    trace = { points: [] };
    traces.set(line.name, trace);
    recall(line, trace);
  }
  trace.fill = line.get("FillId");
  // The picture of a finished load stays as it was.
  if (trace.finished || !line.status("DeliveredKg").startsWith("Good")) return;
  trace.finished = ["complete", "aborted"].includes(line.state) && line.get("AtRest");
  const gap = now() - trace.points.at(-1)?.s > GAP_S;
  const cut = trace.state && trace.state !== line.state && CUTS.includes(line.state) && line.state;
  trace.state = line.state;
  trace.points.push({ s: now(), kg: line.get("DeliveredKg"), gap, cut });
  if (trace.points.length > MOST_POINTS) {
    trace.points = trace.points.filter((point, index) => point.gap || point.cut || index % 2 || index > MOST_POINTS / 2);
  }
}

/** A page that is opened during a fill gets its past from the controller's history. */
async function recall(line, trace) {
  const asked = now();
  try {
    const history = await (await fetch(`/api/trend/${encodeURIComponent(line.name)}`)).json();
    const start = Math.max(0, history.findLastIndex(([, kg]) => kg === 0));
    const past = history.slice(start).map(([age, kg]) => ({ s: asked - age, kg }));
    if (trace.finished && past.length > 0) trace.points = past;
    else trace.points.unshift(...past.filter((point) => point.s < asked));
  } catch {
    // The trend then starts from now.
  }
}

export function drawTrend(line) {
  const node = $("#trend svg");
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const { width, height } = node.getBoundingClientRect();
  const points = traces.get(line.name)?.points ?? [];
  node.setAttribute("aria-label", say("trend"));
  if (!line.loading || points.length === 0) {
    node.replaceChildren(svg("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, say("trend.empty")));
    return;
  }
  const [target, tolerance] = [line.get("TargetKg"), line.get("ToleranceKg")];
  const view = viewOf(points, target, tolerance);
  const [left, right, top, bottom] = [3.8 * rem, width - 0.8 * rem, 0.5 * rem, height - 1.5 * rem];
  const x = (s) => right - ((view.end - s) / view.span) * (right - left);
  const y = (kg) => bottom - ((kg - view.low) / (view.high - view.low)) * (bottom - top);
  const rule = (kg, style) => svg("line", { class: style, x1: left, x2: right, y1: y(kg), y2: y(kg) });
  const upright = (s, style) => svg("line", { class: style, x1: x(s), x2: x(s), y1: top, y2: bottom });
  const cuts = view.points.filter(({ s, cut }) => cut && x(s) > left);

  const curve = view.points.map(({ s, kg, gap }, index) => `${gap || !index ? "M" : "L"}${x(s).toFixed(1)} ${y(kg).toFixed(1)}`);
  const plot = { x: left, y: top, width: right - left, height: bottom - top };
  node.replaceChildren(
    svg("clipPath", { id: "plot" }, svg("rect", plot)),
    svg("rect", { ...plot, class: "band", y: y(target + tolerance), height: y(target - tolerance) - y(target + tolerance) }),
    ...ticks(view.low, view.high, (bottom - top) / (1.5 * rem)).flatMap((kg) => [
      rule(kg, "grid"),
      svg("text", { x: left - 0.4 * rem, y: y(kg) + 0.33 * rem, "text-anchor": "end" }, plain(kg)),
    ]),
    ...[0, 1, 2, 3, 4].flatMap((quarters) => {
      const ago = (quarters * view.span) / 4;
      const label = { x: x(view.end - ago), y: height - 0.2 * rem, "text-anchor": "middle" };
      return [upright(view.end - ago, "grid"), svg("text", label, ago ? `−${duration(ago)}` : "0")];
    }),
    rule(target, "target"),
    ...cuts.map(({ s }) => upright(s, "cut")),
    // Only the latest is named: top-ups come too close together for more.
    ...cuts.slice(-1).map(({ s, kg, cut }) => {
      const side = x(s) > left + 6 * rem ? -1 : 1;
      const clearOfCurve = y(kg) > bottom - 2.5 * rem ? y(kg) - 1.5 * rem : bottom - 0.4 * rem;
      const label = { x: x(s) + 0.3 * side * rem, y: Math.min(clearOfCurve, bottom), "text-anchor": side < 0 ? "end" : "start" };
      return svg("text", label, say(`state.${cut}`));
    }),
    svg("path", { class: "curve", d: curve.join(""), "clip-path": "url(#plot)" }),
    svg("circle", { cx: right, cy: y(points.at(-1).kg), r: 0.3 * rem }),
  );
}

/** The whole load at first; then some three times what is left, down to a few tolerances. */
function viewOf(points, target, tolerance) {
  const last = points.at(-1);
  let depth = target;
  // In steps, because an axis that never rests cannot be read.
  while (depth / 2 > Math.max(2 * (target - last.kg), 2.5 * tolerance)) depth /= 2;
  const low = target - depth;
  const high = Math.max(target + Math.max(1.4 * tolerance, 0.06 * depth), last.kg + 0.1 * depth);
  const entered = Math.max(0, points.findLastIndex(({ kg }) => kg <= low));
  const span = SPANS_S.find((s) => s >= last.s - points[entered].s) ?? SPANS_S.at(-1);
  const first = Math.max(0, points.findLastIndex(({ s }) => s < last.s - span));
  return { low, high, span, end: last.s, points: points.slice(first) };
}

/** Round values between the two ends, no more than `most` of them. */
function ticks(low, high, most) {
  const least = (high - low) / Math.max(most, 2);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}
