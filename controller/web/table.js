// A sortable, searchable table that puts only the rows in sight into the page.

import { fill, html } from "./dom.js";

const ROW_PX = 28;
const SPARE_ROWS = 6;
const LAYOUTS = {
  "--columns": [],
  "--main-columns": ["minor"],
  "--key-columns": ["minor", "lesser"],
};
const classOf = (column) => [column.number && "number", column.weight].filter(Boolean).join(" ");
const collator = new Intl.Collator("en", { numeric: true });

/**
 * `kind` has `title`, `rows()`, `key(row)`, `pick(row)`, `empty` and `columns`. A column has a
 * `title`, a `width`, a `value(row)` to sort, search and export by, and perhaps a `show(row)`.
 * A narrow table drops the columns whose `weight` is "minor", and then those that are "lesser".
 */
export class Table {
  /** The rows that match, in order. */
  rows = [];
  #words = [];
  #picked;
  #texts = new WeakMap();

  constructor(kind) {
    this.kind = kind;
    this.order = { column: kind.columns[0], sign: kind.descending ? -1 : 1 };
    this.headings = kind.columns.map((column) =>
      html(
        "div",
        { role: "columnheader", class: classOf(column) },
        html("button", { onclick: () => this.#sortBy(column) }, column.title),
      ),
    );
    this.body = html("div", {
      class: "rows",
      role: "rowgroup",
      onclick: (event) => this.#onClick(event),
    });
    this.empty = html("p", { class: "empty" });
    this.element = html(
      "div",
      { class: "table", role: "grid", tabindex: 0, "aria-label": kind.title },
      html("div", { class: "heading", role: "row", "aria-rowindex": 1 }, this.headings),
      this.body,
      this.empty,
    );
    for (const [name, dropped] of Object.entries(LAYOUTS)) {
      const kept = kind.columns.filter((column) => !dropped.includes(column.weight));
      this.element.style.setProperty(name, kept.map((column) => column.width).join(" "));
    }
    this.element.addEventListener("scroll", () => this.#draw());
    this.element.addEventListener("keydown", (event) => this.#onKey(event));
    new ResizeObserver(() => this.#draw()).observe(this.element);
  }

  search(text) {
    this.#words = text.toLowerCase().split(/\s+/).filter(Boolean);
    this.element.scrollTop = 0;
    this.refresh();
  }

  mark(key) {
    this.#picked = key;
    this.#draw();
  }

  refresh() {
    const {
      kind,
      order: { column, sign },
    } = this;
    const all = kind.rows();
    const matching = all.filter((row) =>
      this.#words.every((word) => this.#text(row).includes(word)),
    );
    const keyed = matching.map((row) => ({ row, value: (column.rank ?? column.value)(row) ?? -1 }));
    const compare = typeof keyed[0]?.value === "string" ? collator.compare : (a, b) => a - b;
    this.rows = keyed.sort((a, b) => sign * compare(a.value, b.value)).map(({ row }) => row);
    this.headings.forEach((heading, i) => {
      heading.ariaSort = kind.columns[i] !== column ? null : sign > 0 ? "ascending" : "descending";
    });
    this.element.ariaRowCount = this.rows.length + 1;
    this.empty.hidden = this.rows.length > 0;
    fill(this.empty, all.length ? "Nothing matches." : kind.empty);
    this.#draw();
  }

  /** A changed row is a new object, so what is remembered of one never goes stale. */
  #text(row) {
    if (!this.#texts.has(row)) {
      const parts = this.kind.columns.map((column) => (column.text ?? column.value)(row));
      this.#texts.set(row, parts.join("\n").toLowerCase());
    }
    return this.#texts.get(row);
  }

  #sortBy(column) {
    const first = column.number ? -1 : 1;
    this.order = { column, sign: column === this.order.column ? -this.order.sign : first };
    this.element.scrollTop = 0;
    this.refresh();
  }

  #draw() {
    const { element, body, rows } = this;
    body.style.height = `${rows.length * ROW_PX}px`;
    const top = Math.min(
      element.scrollTop,
      Math.max(rows.length * ROW_PX - element.clientHeight, 0),
    );
    const first = Math.max(Math.floor(top / ROW_PX) - SPARE_ROWS, 0);
    const last = first + Math.ceil(element.clientHeight / ROW_PX) + 2 * SPARE_ROWS;
    body.style.paddingTop = `${first * ROW_PX}px`;
    fill(
      body,
      rows.slice(first, last).map((row, i) => this.#row(row, first + i)),
    );
    if (body.querySelector("#picked-row"))
      element.setAttribute("aria-activedescendant", "picked-row");
    else element.removeAttribute("aria-activedescendant");
  }

  #row(row, index) {
    const picked = this.kind.key(row) === this.#picked;
    const cells = this.kind.columns.map((column) => {
      const text = String((column.text ?? column.value)(row) ?? "");
      return html(
        "div",
        { role: "gridcell", class: classOf(column), title: text },
        column.show?.(row) ?? text,
      );
    });
    return html(
      "div",
      {
        role: "row",
        id: picked && "picked-row",
        "aria-rowindex": index + 2,
        "aria-selected": String(picked),
      },
      cells,
    );
  }

  #onClick({ target }) {
    const row = this.rows[target.closest("[role=row]")?.ariaRowIndex - 2];
    if (row) this.kind.pick(row);
  }

  #onKey(event) {
    const { element, rows, kind } = this;
    const page = Math.floor(element.clientHeight / ROW_PX) - 1;
    const here = rows.findIndex((row) => kind.key(row) === this.#picked);
    const moves = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: page,
      PageUp: -page,
      Home: -Infinity,
      End: Infinity,
    };
    if (event.target !== element || !(event.key in moves) || !rows.length) return;
    event.preventDefault();
    const index = Math.min(Math.max(here + moves[event.key], 0), rows.length - 1);
    const lowest = (index + 2) * ROW_PX - element.clientHeight;
    element.scrollTop = Math.min(Math.max(element.scrollTop, lowest), index * ROW_PX);
    kind.pick(rows[index]);
  }
}
