// Draws the picked path, its backups and its labels on the map.

import { svg } from "./dom.js";
import { distance, overlap, points, step } from "./geometry.js";
import { state } from "./state.js";

const BACKUP_ASIDE = 7;

export function drawOverlay({ under, over }, ways) {
  const { route = [], backups = [], marked = [], labels = new Map() } = state.overlay;
  const lines = (kind, ids, shape) =>
    [...new Set(ids)]
      .filter((id) => ways.has(id))
      .map((id) => svg("polyline", { class: kind, "data-along": id, points: shape(ways.get(id)) }));
  const direct = ({ start, middle, end }) => points(start, middle, end);
  const aside = ({ start, middle, end }) =>
    points(
      step(start, middle, 0, BACKUP_ASIDE),
      step(middle, end, 0, BACKUP_ASIDE),
      step(end, middle, 0, -BACKUP_ASIDE),
    );
  under.replaceChildren(
    ...lines("marked", marked, direct),
    ...lines("route", route, direct),
    ...lines("backup", backups, aside),
  );
  // The panel lists every label, so one that finds no free place here is left out.
  const taken = labels.size
    ? [...over.parentNode.querySelectorAll(".node > circle, .node > text, .down > .cross")].map(
        (part) => part.getBBox(),
      )
    : [];
  over.replaceChildren(
    ...[...labels].flatMap(([id, text]) =>
      ways.has(id) ? label(String(text), ways.get(id), taken) : [],
    ),
  );
}

function label(text, { start, middle }, taken) {
  const [width, height] = [text.length * 7 + 10, 17];
  const half = distance(start, middle);
  for (const [along, right] of [
    [0, 0],
    [-0.35, 0],
    [0.35, 0],
    [0, 18],
    [0, -18],
  ]) {
    const { x, y } = step(start, middle, half * (1 + along), right);
    const box = { x: x - width / 2, y: y - height / 2, width, height };
    if (taken.some((other) => overlap(box, other))) continue;
    taken.push(box);
    return svg(
      "g",
      { class: "label" },
      svg("rect", { ...box, rx: 5 }),
      svg("text", { x, y }, text),
    );
  }
  return [];
}
