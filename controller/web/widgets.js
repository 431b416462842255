// The small parts that panels, forms and tables are made of.

import { Problem } from "./api.js";
import { fill, html } from "./dom.js";
import { percent, sentence } from "./format.js";
import { level } from "./load.js";
import { pick } from "./state.js";

// Each state has a shape and a word as well as a color.
const STATES = {
  up: ["●", "good"],
  pending: ["◐", "warn"],
  drained: ["◌", "warn"],
  "falls short": ["▲", "warn"],
  down: ["✕", "bad"],
};

export const badge = (name) =>
  html("span", { class: STATES[name][1] }, `${STATES[name][0]} ${name}`);
export const linkState = (link) => (!link.up ? "down" : link.drained ? "drained" : "up");
export const stack = (...children) => html("div", { class: "stack" }, children);
export const sections = () => html("div", { class: "stack sections" });
export const beside = (...children) => html("div", { class: "beside" }, children);
export const actions = (...children) => html("div", { class: "actions" }, children);
export const note = (...children) => html("p", { class: "muted" }, children);
export const problemBox = (...children) =>
  html("div", { class: "problem", role: "alert" }, children);
/** What cannot be promised, each as a sentence that may go on from `subject`. */
export const warnings = (texts, subject = "") =>
  texts.map((text) => html("p", { class: "warn" }, `▲ ${sentence(subject + text)}`));
export const button = (text, onclick, kind) =>
  html("button", { type: "button", class: kind, onclick }, text);
export const field = (name, control) =>
  html("label", { class: "field" }, html("span", {}, name), control);

export const section = (name, ...children) =>
  html("section", { class: "stack section", "aria-label": name }, html("h3", {}, name), children);

export function title(kind, name) {
  const close = html(
    "button",
    { class: "quiet", "aria-label": "Close", onclick: () => pick("overview") },
    "✕",
  );
  return html(
    "div",
    { class: "title" },
    html("h2", {}, kind && html("small", {}, kind), name),
    close,
  );
}

export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value || value === 0);
  return html(
    "dl",
    { class: "facts" },
    known.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
}

export function meter(share) {
  const bar = html("i", { style: { width: percent(Math.min(share ?? 0, 1)) } });
  return html(
    "span",
    { class: "meter", "data-level": level(share) },
    html("span", {}, bar),
    html("span", {}, percent(share)),
  );
}

/** A row that can be picked, with something at its right and a line below. */
export const choice = (attributes, left, right, below) =>
  html(
    "button",
    { type: "button", class: "choice", ...attributes },
    html("span", {}, left),
    html("span", {}, right),
    below && html("small", {}, below),
  );

/** The first `most` items as rows, and how many more there are. */
export const choices = (items, row, most = Infinity) => [
  items.length > 0 && html("div", { class: "choices" }, items.slice(0, most).map(row)),
  items.length > most && note(`and ${items.length - most} more`),
];

export function input(value, placeholder, attributes) {
  return html("input", {
    value,
    placeholder,
    autocomplete: "off",
    spellcheck: "false",
    ...attributes,
  });
}

export function select(options, value) {
  return html(
    "select",
    {},
    options.map((name) => html("option", { value: name, selected: name === value }, name)),
  );
}

/** Buttons of which one is pressed. `options` maps each value to its text. */
export function segments(name, options, value, choose) {
  const buttons = Object.entries(options).map(([key, text]) => {
    const onclick = ({ target }) => {
      buttons.forEach((each) => each.setAttribute("aria-pressed", each === target));
      choose(key);
    };
    return html("button", { type: "button", "aria-pressed": String(key === value), onclick }, text);
  });
  return html("div", { class: "segments", role: "group", "aria-label": name }, buttons);
}

/** Run a request for a button, once at a time. Why it failed goes into `box`. */
export async function attempt(control, box, work) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true";
  fill(box);
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    fill(box, sentence(error.message));
    box.scrollIntoView({ block: "nearest" });
  } finally {
    control.ariaDisabled = null;
  }
}

/** A button that acts on the second press. */
export function deleteButton(box, work) {
  const control = button(
    "Delete",
    () => {
      if (control.textContent === "Delete") control.textContent = "Really delete?";
      else attempt(control, box, work);
    },
    "danger",
  );
  control.addEventListener("blur", () => (control.textContent = "Delete"));
  return control;
}

export function form(submit, box, work, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(submit, box, work);
  };
  return html("form", { class: "stack", onsubmit }, children);
}
