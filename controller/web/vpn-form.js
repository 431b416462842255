// Adds a VPN, or changes one. What the form has no field for is kept as it was.

import { call, named } from "./api.js";
import { html } from "./dom.js";
import { state } from "./state.js";
import { readVpns } from "./vpn-panel.js";
import {
  actions,
  beside,
  button,
  field,
  form,
  input,
  problemBox,
  section,
  select,
  stack,
  title,
} from "./widgets.js";

const node = (key, label) => ({
  key,
  label,
  make: (value) => select([...state.switches.keys()], value),
});
const text = (key, label, example, required = false) => ({
  key,
  label,
  make: (value) => input(value, example, { required }),
});
const several = (...options) => ({
  ...text(...options),
  parse: (value) => value.split(/[\s,]+/).filter(Boolean),
});

// For each list, its lines of fields.
const LISTS = [
  {
    key: "sites",
    heading: "Sites",
    noun: "site",
    lines: [
      [node("switch", "Switch"), text("port", "Port", "", true), text("vlan", "VLAN", "none")],
      [several("prefixes", "Prefixes", "10.1.0.0/24", true), text("gateway", "Gateway", "none")],
    ],
  },
  {
    key: "demands",
    heading: "Demands, one way each",
    noun: "demand",
    lines: [
      [node("from", "From"), node("to", "To")],
      [text("bandwidth", "Bandwidth", "10M", true), text("class", "Class", "default")],
    ],
  },
  {
    key: "classes",
    heading: "Classes",
    noun: "class",
    lines: [[text("name", "Class name", "voice", true), several("dscp", "DSCP", "46")]],
  },
];

export function vpnForm(old, life) {
  const name = input(old?.name, "", { required: true, "data-first": !old });
  const given = old?.request ?? {
    sites: [...state.switches.keys()].slice(0, 2).map((each) => ({ switch: each })),
  };
  const editors = LISTS.map((list) => editor(list, given[list.key] ?? []));
  const [submit, problem] = [
    html("button", { class: "primary" }, old ? "Apply change" : "Add VPN"),
    problemBox(),
  ];
  const save = async () => {
    const body = { ...given, name: name.value.trim() };
    LISTS.forEach((list, i) => (body[list.key] = editors[i].read()));
    await (old ? call("PUT", named("vpns", old.name), body) : call("POST", "vpns", body));
    await readVpns();
    life.pick("vpn", body.name);
  };
  return [
    old ? title("Change VPN", old.name) : title("", "New VPN"),
    form(
      submit,
      problem,
      save,
      !old && field("Name", name),
      editors.map((each) => each.element),
      problem,
      actions(submit),
    ),
  ];
}

function editor({ heading, noun, lines }, items) {
  const readers = new Set();
  const entries = stack();
  const more = button(`Add a ${noun}`, () => add({}).querySelector("input, select").focus());
  const add = (item) => {
    const controls = new Map(lines.flat().map((each) => [each, each.make(item[each.key])]));
    const read = () => {
      const values = [...controls].map(([{ key, parse = String }, { value }]) => [
        key,
        value.trim() ? parse(value.trim()) : null,
      ]);
      return { ...item, ...Object.fromEntries(values) };
    };
    const onclick = () => {
      readers.delete(read);
      entry.remove();
      more.focus();
    };
    const rows = lines.map((line) =>
      beside(line.map((each) => field(each.label, controls.get(each)))),
    );
    rows[0].append(
      html(
        "button",
        { type: "button", class: "quiet", "aria-label": `Remove this ${noun}`, onclick },
        "✕",
      ),
    );
    const entry = html("div", { class: "stack entry", role: "group", "aria-label": noun }, rows);
    readers.add(read);
    return entries.appendChild(entry);
  };
  items.forEach(add);
  return {
    element: section(heading, entries, actions(more)),
    read: () => [...readers].map((read) => read()),
  };
}
