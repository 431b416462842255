// Where the lines of the map run.

const PARALLEL_GAP = 18;
const MOST_STRETCH = 1.45;

export const points = (...list) =>
  list.map(({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");
export const distance = (a, b) => Math.hypot(b.x - a.x, b.y - a.y);
export const overlap = (a, b) =>
  a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;

/** The point `along` pixels from `a` toward `b`, and `right` pixels to the right of that way. */
export function step(a, b, along, right = 0) {
  const length = distance(a, b) || 1;
  const [dx, dy] = [(b.x - a.x) / length, (b.y - a.y) / length];
  return { x: a.x + dx * along - dy * right, y: a.y + dy * along + dx * right };
}

/** Each link's start, middle and end, by id. Parallel cables bend apart at their middles. */
export function courses(links, spots) {
  const bundles = new Map();
  const cableOf = (link) => Math.min(link.id, link.reverse ?? link.id);
  for (const link of links) {
    if (!spots.has(link.from) || !spots.has(link.to)) continue;
    const key = JSON.stringify([link.from, link.to].sort());
    bundles.set(key, [...(bundles.get(key) ?? []), link]);
  }
  const found = new Map();
  for (const bundle of bundles.values()) {
    const cables = [...new Set(bundle.map(cableOf))];
    const [a, b] = [spots.get(bundle[0].from), spots.get(bundle[0].to)];
    for (const link of bundle) {
      const aside = (cables.indexOf(cableOf(link)) - (cables.length - 1) / 2) * PARALLEL_GAP;
      const middle = step(a, b, distance(a, b) / 2, aside);
      found.set(link.id, { start: spots.get(link.from), middle, end: spots.get(link.to) });
    }
  }
  return found;
}

/** Widen or heighten a chart somewhat, to use the room. Nodes only move apart. */
export function stretched(chart, room) {
  const scale = Math.min(room.width / chart.width, room.height / chart.height, 1);
  const [wider, taller] = ["width", "height"].map((side) =>
    Math.min(room[side] / scale / chart[side], MOST_STRETCH),
  );
  const spots = Object.entries(chart.spots).map(([name, { x, y, label_y }]) => [
    name,
    { x: x * wider, y: y * taller, nameBelow: label_y - y },
  ]);
  return { ...chart, width: chart.width * wider, height: chart.height * taller, spots };
}
