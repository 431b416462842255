// An LSP's bandwidth over the day, as a step chart.

import { svg } from "./dom.js";
import { bandwidth, timeOfDay } from "./format.js";

const DAY = 1440;
const [WIDTH, TOP, BOTTOM] = [336, 16, 84];
const ROOM_FOR_TEXT = 42;

export function profileChart(slots, now) {
  const peak = Math.max(...slots.map((slot) => slot.bandwidth_bps), 1);
  const x = (minute) => 1 + (minute / DAY) * (WIDTH - 2);
  const steps = slots.map((slot, i) => ({
    left: x(slot.start_minute),
    right: x(slots[i + 1]?.start_minute ?? DAY),
    y: BOTTOM - (slot.bandwidth_bps / peak) * (BOTTOM - TOP),
    text: bandwidth(slot.bandwidth_bps),
  }));
  const [hours, minutes] = now.split(":").map(Number);
  const nowX = x(hours * 60 + minutes);
  const words = slots.map(
    (slot) => `${bandwidth(slot.bandwidth_bps)} from ${timeOfDay(slot.start_minute)}`,
  );
  const anchor = (minute) => ({ 0: "start", [DAY]: "end" })[minute] ?? "middle";
  return svg(
    "svg",
    { class: "profile", viewBox: `0 0 ${WIDTH} ${BOTTOM + 18}`, role: "img" },
    svg("title", {}, words.join(", ")),
    svg("path", {
      class: "day",
      d: `M1,${BOTTOM}${steps.map(({ y, right }) => `V${y}H${right}`).join("")}V${BOTTOM}Z`,
    }),
    svg("path", { class: "now", d: `M${nowX},${TOP}V${BOTTOM + 3}` }),
    steps
      .filter(({ left, right }) => right - left > ROOM_FOR_TEXT)
      .map(({ left, right, y, text }) =>
        svg("text", { x: (left + right) / 2, y: y - 5, "text-anchor": "middle" }, text),
      ),
    [0, 360, 720, 1080, DAY].map((minute) =>
      svg(
        "text",
        { x: x(minute), y: BOTTOM + 15, "text-anchor": anchor(minute) },
        timeOfDay(minute),
      ),
    ),
  );
}
