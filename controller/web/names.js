// Moves each switch's name to the side where it covers the least of any link.

import { distance, overlap } from "./geometry.js";

// The search is quadratic; beyond this the names stay where the controller put them.
const MOST_TIDIED = 150;
const SIDES = [
  [0, -1],
  [0, 1],
  [1, 0],
  [-1, 0],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];
const ruler = document.createElement("canvas").getContext("2d");

/** The center of each name. It starts at a spot that is free, and only moves to another such. */
export function placeNames(spots, ways, { radius, font_size: height }) {
  ruler.font = `${height}px ${getComputedStyle(document.body).fontFamily}`;
  const around = (x, y, width, tall) => ({
    x: x - width / 2,
    y: y - tall / 2,
    width,
    height: tall,
  });
  const boxes = new Map(
    [...spots].map(([name, { x, y, nameBelow }]) => [
      name,
      around(x, y + nameBelow, ruler.measureText(name).width + 4, height + 3),
    ]),
  );
  const dots = [...spots.values()].map(({ x, y }) => around(x, y, 2 * radius, 2 * radius));
  const [left, right] = [Math.min, Math.max].map((most, end) =>
    most(...[...boxes.values(), ...dots].map((box) => box.x + end * box.width)),
  );
  const lines = [...ways.values()].flatMap(({ start, middle, end }) => [
    [start, middle],
    [middle, end],
  ]);
  const covered = (box) => lines.reduce((sum, [a, b]) => sum + lengthInside(box, a, b), 0);
  for (const [name, spot] of spots.size <= MOST_TIDIED ? spots : []) {
    const { width, height: tall } = boxes.get(name);
    const others = [...boxes].filter(([other]) => other !== name).map(([, box]) => box);
    let least = covered(boxes.get(name));
    for (const [dx, dy] of least ? SIDES : []) {
      const reach = dx && dy ? radius - 1 : radius + 1;
      const box = around(
        spot.x + dx * (reach + width / 2),
        spot.y + dy * (reach + tall / 2),
        width,
        tall,
      );
      const nearby = { x: box.x - 4, y: box.y - 2, width: width + 8, height: tall + 4 };
      const blocked =
        others.some((other) => overlap(nearby, other)) ||
        dots.filter((dot) => overlap(nearby, dot)).length > 1;
      if (blocked || box.x < left || box.x + width > right || covered(box) >= least) continue;
      least = covered(box);
      boxes.set(name, box);
    }
  }
  return new Map(
    [...boxes].map(([name, box]) => [
      name,
      { x: box.x + box.width / 2, y: box.y + box.height / 2 },
    ]),
  );
}

/** How much of the segment from `a` to `b` lies in the box. */
function lengthInside(box, a, b) {
  let [enter, leave] = [0, 1];
  for (const [axis, size] of [
    ["x", box.width],
    ["y", box.height],
  ]) {
    const [near, far] = [0, size].map((edge) => (box[axis] + edge - a[axis]) / (b[axis] - a[axis]));
    enter = Math.max(enter, Math.min(near, far));
    leave = Math.min(leave, Math.max(near, far));
  }
  return enter < leave ? (leave - enter) * distance(a, b) : 0;
}
