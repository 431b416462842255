// The tabs under the map, with their search and export.

import { KINDS } from "./columns.js";
import { saveCsv } from "./csv.js";
import { byId, fill, html } from "./dom.js";
import { whole } from "./format.js";
import { on, set, state } from "./state.js";
import { Table } from "./table.js";

const tables = KINDS.map((kind) => new Table(kind));
let open = tables[0];

export function startLists() {
  byId("tabs").append(
    ...tables.map((table) =>
      html(
        "button",
        { role: "tab", "aria-controls": "list", onclick: () => show(table) },
        table.kind.title,
        html("small"),
      ),
    ),
  );
  byId("tabs").addEventListener("keydown", ({ key }) => {
    const move = { ArrowRight: 1, ArrowLeft: -1 }[key];
    if (!move) return;
    show(tables.at((tables.indexOf(open) + move) % tables.length));
    tabOf(open).focus();
  });
  byId("search").addEventListener("input", search);
  byId("search").addEventListener("keydown", (event) => {
    if (event.key === "ArrowDown" || event.key === "Enter") open.element.focus();
  });
  byId("scope").addEventListener("click", () => set("scope", null));
  byId("export").addEventListener("click", () =>
    saveCsv(open.kind.topic, open.kind.columns, open.rows),
  );
  for (const table of tables) on(table.kind.topic, () => changed(table));
  on("forecast", () => changed(tables[0]));
  on("switches", () => {
    byId("list").style.setProperty(
      "--name-length",
      Math.max(0, ...[...state.switches.keys()].map((name) => name.length)),
    );
  });
  on("picked", mark);
  on("scope", () => show(tables[0]));
  show(open);
}

const tabOf = (table) => byId("tabs").children[tables.indexOf(table)];

function show(table) {
  if (table !== open) byId("search").value = "";
  open = table;
  for (const each of tables) {
    Object.assign(tabOf(each), { ariaSelected: each === table, tabIndex: each === table ? 0 : -1 });
  }
  byId("scope").hidden = !state.scope || table !== tables[0];
  fill(byId("scope"), state.scope && `${state.scope.title} ✕`);
  byId("list").replaceChildren(table.element);
  mark();
  search();
}

function mark() {
  open.mark(state.picked.kind === open.kind.name ? state.picked.key : undefined);
}

function search() {
  open.search(byId("search").value);
  countMatches();
}

let refreshDue = false;

/** A burst of messages costs one refresh for each frame. */
function changed(table) {
  fill(tabOf(table).lastChild, whole(state[table.kind.topic].size));
  if (table !== open || refreshDue) return;
  refreshDue = true;
  requestAnimationFrame(() => {
    refreshDue = false;
    open.refresh();
    countMatches();
  });
}

function countMatches() {
  const total = state[open.kind.topic].size;
  fill(
    byId("matches"),
    open.rows.length < total && `${whole(open.rows.length)} of ${whole(total)}`,
  );
}
