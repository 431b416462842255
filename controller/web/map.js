// The map. Each direction of a link is an arrow from its switch to the middle of the cable.

import { call, paced } from "./api.js";
import { byId, fill, svg } from "./dom.js";
import { bandwidth, ends, percent } from "./format.js";
import { courses, distance, points, step, stretched } from "./geometry.js";
import { level, load } from "./load.js";
import { placeNames } from "./names.js";
import { drawOverlay } from "./overlay.js";
import { announce, on, pick, state } from "./state.js";
import { Viewport } from "./viewport.js";
import { linkState } from "./widgets.js";

const ARROW_KEYS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

const layers = { under: svg("g"), links: svg("g"), nodes: svg("g"), over: svg("g") };
const arrows = new Map();
const dots = new Map();
let chart = null;
let ways = new Map();
let viewport;

export function startMap() {
  const map = byId("map");
  const all = svg("g", {}, Object.values(layers));
  map.append(all);
  viewport = new Viewport(byId("map-frame"), all, draw);
  let laidOut = "";
  const layOut = paced(async () => {
    const size = Object.values(viewport.room).map((px) => Math.min(Math.max(px, 100), 10000));
    const wanted = JSON.stringify([
      size,
      [...state.switches.keys()],
      [...state.links.values()].map(ends),
    ]);
    if (!state.status || wanted === laidOut || !byId("banner").hidden) return;
    chart = stretched(
      await call("GET", `dashboard/map?width=${size[0]}&height=${size[1]}`),
      viewport.room,
    );
    laidOut = wanted;
    viewport.fit(chart);
  }, 300);
  new ResizeObserver(() => {
    if (chart) viewport.fit(chart);
    layOut();
  }).observe(byId("map-frame"));
  on("switches links", layOut);
  on("switches links metric", paint);
  on("overlay", () => {
    paint();
    drawOverlay(layers, ways);
  });
  map.addEventListener("click", onClick);
  map.addEventListener("keydown", onKey);
}

function draw() {
  if (!chart) return;
  const { spread } = viewport;
  const spots = new Map(
    chart.spots.map(([name, spot]) => [name, { ...spot, x: spot.x * spread, y: spot.y * spread }]),
  );
  const focused = document.activeElement?.dataset?.link;
  ways = courses([...state.links.values()], spots);
  arrows.clear();
  dots.clear();
  for (const [id, way] of ways) arrows.set(id, arrow(state.links.get(id), way));
  const names = chart.named ? placeNames(spots, ways, chart) : new Map();
  for (const [name, spot] of spots) dots.set(name, dot(name, spot, names.get(name)));
  layers.links.replaceChildren(...arrows.values());
  layers.nodes.replaceChildren(...dots.values());
  layers.links.firstChild?.setAttribute("tabindex", 0);
  if (focused) focus(arrows.get(Number(focused)));
  byId("map-empty").hidden = spots.size > 0;
  fill(byId("map-empty"), "No switch has connected yet.");
  paint();
  drawOverlay(layers, ways);
}

function arrow(link, { start, middle, end }) {
  const oneWay = link.reverse === null;
  const [before, tip] = oneWay ? [middle, step(end, middle, chart.radius + 1)] : [start, middle];
  const length = Math.min(9, distance(before, tip) / 3);
  const head = [
    step(tip, before, 0.5),
    ...[1, -1].map((side) => step(tip, before, length, side * length * 0.56)),
  ];
  const shaft = points(start, ...(oneWay ? [middle] : []), step(tip, before, length - 1));
  return svg(
    "g",
    { "data-link": link.id, role: "button", tabindex: -1, fill: "none" },
    svg("title"),
    svg("polyline", {
      class: "reach",
      points: points(start, ...(oneWay ? [middle] : []), step(tip, before, 7)),
    }),
    svg("polyline", { class: "shaft", points: shaft }),
    svg("polygon", { class: "head", points: points(...head) }),
    svg("path", { class: "cross", d: `M${points(middle)}m-5,-5l10,10m0,-10l-10,10` }),
  );
}

function dot(name, { x, y }, nameAt) {
  return svg(
    "g",
    { "data-node": name },
    svg("title"),
    svg("circle", { cx: x, cy: y, r: chart.radius - 1 }),
    nameAt && svg("text", { ...nameAt, "font-size": chart.font_size }, name),
  );
}

/** Change only what differs, since most links stay as they are from one second to the next. */
function dress(element, attributes, words) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  if (element.firstChild.textContent !== words) element.firstChild.textContent = words;
}

function paint() {
  const { route = [], loads, cut = [] } = state.overlay;
  const onRoute = new Set(route);
  for (const [id, element] of arrows) {
    const link = state.links.get(id);
    if (!link) continue;
    const share = loads ? loads.get(id) : load(link);
    const condition = cut.includes(id) ? "down" : linkState(link);
    const aside = route.length && !onRoute.has(id) ? " aside" : "";
    const words = link.up ? `${percent(share)} of ${bandwidth(link.capacity_bps)}` : "down";
    dress(
      element,
      { class: `link ${condition}${aside}`, "data-level": level(share) },
      `${ends(link)}: ${words}`,
    );
  }
  const termini = state.overlay.termini ?? [
    state.links.get(route[0])?.from,
    state.links.get(route.at(-1))?.to,
  ];
  for (const [name, element] of dots) {
    const { connected, drained, set_aside } = state.switches.get(name) ?? {};
    const condition = linkState({ up: connected && !set_aside, drained });
    dress(
      element,
      { class: `node ${condition}${termini.includes(name) ? " end" : ""}` },
      `${name}: ${condition}`,
    );
  }
}

function onClick({ target }) {
  const { link, node } = target.closest("[data-link], [data-node]")?.dataset ?? {};
  if (viewport.dragged) return;
  if (link) pick("link", Number(link));
  else if (node) announce("node", node);
}

function onKey(event) {
  const all = [...arrows.values()];
  const here = all.indexOf(event.target);
  if (here < 0) return;
  if (event.key in ARROW_KEYS) {
    const next = all.at((here + ARROW_KEYS[event.key]) % all.length);
    viewport.reveal(next);
    focus(next);
  } else if (event.key === "Enter" || event.key === " ") {
    pick("link", Number(event.target.dataset.link));
  } else return;
  event.preventDefault();
}

/** The map is one stop for Tab, at the link that was last visited. */
function focus(element) {
  if (!element) return;
  for (const each of arrows.values()) each.tabIndex = each === element ? 0 : -1;
  element.focus({ preventScroll: true });
}
