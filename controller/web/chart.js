// Lines over time, with marks for what happened.

import { svg } from "./dom.js";
import { clock } from "./format.js";

const [WIDTH, LEFT, RIGHT, TOP, BOTTOM] = [338, 40, 332, 20, 112];
const ROOM_FOR_SIGN = 10;
// Samples further apart than this many usual steps have a gap between them.
const GAP_STEPS = 4;

/** The least of 1, 1.2, 1.6, 2, ... times a power of ten that holds `value`, so its half is round. */
export function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find((step) => step * unit * 1.02 >= value);
}

/** The time at a pointer's place over the chart's `element`, or null beside the plot. */
export function timeAt(element, event, { from, to }) {
  const box = element.getBoundingClientRect();
  const part = (((event.clientX - box.left) / box.width) * WIDTH - LEFT) / (RIGHT - LEFT);
  return part < 0 ? null : from + Math.min(part, 1) * (to - from);
}

/** `lines` are {kind, values} and `marks` {kind, sign, time, text}. `cursor` is a time. */
export function chart({ from, to, top, write, times, lines, marks, cursor, label }) {
  const x = (time) => (LEFT + ((time - from) / (to - from)) * (RIGHT - LEFT)).toFixed(1);
  const y = (value) => (BOTTOM - Math.min(value / top, 1.02) * (BOTTOM - TOP)).toFixed(1);
  const upright = (kind, time) => svg("path", { class: kind, d: `M${x(time)},${TOP}V${BOTTOM}` });
  const draw = ({ kind, values }) =>
    runs(times, values).map((run) => {
      const d = `M${run.map(([time, value]) => `${x(time)},${y(value)}`).join("L")}`;
      const under = `${d}V${BOTTOM}H${x(run[0][0])}Z`;
      return [
        kind === "measured" && svg("path", { class: "area", d: under }),
        svg("path", { class: `line ${kind}`, d: `${d}h0` }),
      ];
    });
  const signs = [];
  const flag = (mark) => {
    const place = Number(x(mark.time));
    const crowded = signs.some((other) => Math.abs(other - place) < ROOM_FOR_SIGN);
    if (!crowded) signs.push(place);
    return svg(
      "g",
      { class: `mark ${mark.kind}${crowded ? " crowded" : ""}` },
      svg("title", {}, mark.text),
      upright(null, mark.time),
      !crowded && svg("text", { x: place, y: TOP - 6, "text-anchor": "middle" }, mark.sign),
    );
  };
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${WIDTH} ${BOTTOM + 18}`, role: "img", "aria-label": label },
    [0, top / 2, top].map((value) => [
      svg("path", { class: "grid", d: `M${LEFT},${y(value)}H${RIGHT}` }),
      svg("text", { x: LEFT - 5, y: y(value), dy: 4, "text-anchor": "end" }, write(value)),
    ]),
    Object.entries({ start: from, middle: (from + to) / 2, end: to }).map(([anchor, time]) =>
      svg("text", { x: x(time), y: BOTTOM + 15, "text-anchor": anchor }, clock(time)),
    ),
    svg("g", {}, marks.map(flag)),
    svg("g", {}, lines.map(draw)),
    cursor != null && upright("cursor", cursor),
  );
}

/** The stretches of [time, value] that no unknown value and no pause of the controller breaks. */
function runs(times, values) {
  const steps = times.slice(1).map((time, i) => time - times[i]);
  const usual = steps.toSorted((a, b) => a - b)[steps.length >> 1];
  const found = [[]];
  times.forEach((time, i) => {
    if (values[i] === null || steps[i - 1] > GAP_STEPS * usual) found.push([]);
    if (values[i] !== null) found.at(-1).push([time, values[i]]);
  });
  return found.filter((run) => run.length);
}
