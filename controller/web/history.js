// The panels' chart of the peak, a link or an LSP over time.

import { call, paced } from "./api.js";
import { ceiling, chart, timeAt } from "./chart.js";
import { fill, html } from "./dom.js";
import { bandwidth, clock, percent } from "./format.js";
import { state } from "./state.js";
import { section, segments } from "./widgets.js";

const REFRESH_MS = 1000;
const SPANS = { 60: "1 min", 300: "5 min", 900: "15 min" };
// In the order in which they get room for their signs.
const MARKS = {
  failures: ["✕", "failure"],
  plans: ["◆", "new plan"],
  repairs: ["●", "repair"],
  moves: ["↷", "moved"],
};
// A mark is named while the pointer is within this part of the span.
const NEAR = 0.015;

let span = "60";

/** `of` is {}, {link: id} or {lsp: name}. `reservation` gives an LSP's, in bit/s. */
export function historySection(name, of, life, reservation) {
  const [plot, keys] = [html("div"), html("div", { class: "chart-keys" })];
  let [history, pointer] = [null, null];
  const show = () => {
    if (!history) return;
    const shown = within(history, Number(span), of.lsp, reservation?.() || null);
    const at = pointer && timeAt(plot, pointer, shown);
    const index = at === null ? shown.times.length - 1 : nearest(shown.times, at);
    const cursor = at === null ? null : shown.times[index];
    fill(plot, chart({ ...shown, cursor, label: summary(name, shown) }));
    fill(keys, legend(shown, index, at));
  };
  const point = (event) => {
    pointer = event.type === "pointerleave" ? null : event;
    show();
  };
  for (const type of ["pointermove", "pointerleave"]) plot.addEventListener(type, point);
  const refresh = paced(async () => {
    if (life.signal.aborted || !state.status) return;
    if (document.hidden || document.body.classList.contains("stale")) return;
    history = await call("GET", `dashboard/history?${new URLSearchParams(of)}`);
    show();
  }, REFRESH_MS / 2);
  const timer = setInterval(refresh, REFRESH_MS);
  life.signal.addEventListener("abort", () => clearInterval(timer));
  life.on("status", () => history || refresh());
  refresh();
  const spans = segments("Time span", SPANS, span, (chosen) => {
    span = chosen;
    show();
  });
  const whole = section(name, spans, plot, keys);
  whole.classList.add("history");
  return whole;
}

function within(history, seconds, lsp, reserved) {
  const [from, to] = [history.now - seconds, history.now];
  const recent = (values) => values.filter((_, i) => history.times[i] >= from);
  const lines = [
    { kind: "measured", name: lsp ? "Offered" : "Measured", values: recent(history.measured) },
    { kind: "reserved", name: "Reserved", values: recent(history.reserved) },
  ];
  // Of an LSP, only the present reservation is known.
  if (lsp) Object.assign(lines[1], { name: "Reserved now" }).values.fill(reserved);
  const moves = [...(lsp ? state.events.values() : [])].filter(
    (event) => event.kind === "lsp.moved" && event.subject === lsp,
  );
  const marks = Object.entries(MARKS).flatMap(([kind, [sign]]) =>
    (history[kind] ?? moves)
      .filter(({ time }) => from <= time && time <= to)
      .map(({ time, subject, message }) => ({
        kind,
        sign,
        time,
        text: `${clock(time)} ${subject} ${message}`,
      })),
  );
  const top = ceiling(Math.max(lsp ? 1000 : 1, ...lines.flatMap((line) => line.values)));
  const write = lsp ? bandwidth : percent;
  return { from, to, top, write, times: recent(history.times), lines, marks };
}

const nearest = (times, at) =>
  times.reduce((best, time, i) => (Math.abs(time - at) < Math.abs(times[best] - at) ? i : best), 0);

function legend({ from, to, times, lines, marks, write }, index, at) {
  const value = ({ kind, name, values }) =>
    values.some((each) => each !== null) &&
    html("span", {}, html("i", { class: kind }), `${name} `, html("b", {}, write(values[index])));
  const key = ([kind, [sign, word]]) =>
    marks.some((mark) => mark.kind === kind) &&
    html("span", {}, html("span", { class: `mark ${kind}` }, sign), ` ${word}`);
  const near = marks.filter((mark) => at !== null && Math.abs(mark.time - at) < NEAR * (to - from));
  return [
    lines.map(value),
    at !== null && times.length > 0 && html("span", {}, `at ${clock(times[index])}`),
    html("p", {}, Object.entries(MARKS).map(key)),
    near.slice(0, 3).map((mark) => html("p", {}, mark.text)),
  ];
}

/** The chart in words. */
function summary(name, { lines: [{ values }], marks, write }) {
  const known = values.filter((value) => value !== null);
  const course = known.length
    ? `now ${write(known.at(-1))}, at most ${write(Math.max(...known))}`
    : "not measured yet";
  const latest = marks.toSorted((a, b) => a.time - b.time).slice(-5);
  return [`${name}: ${course}`, ...latest.map((mark) => mark.text)].join(". ");
}
