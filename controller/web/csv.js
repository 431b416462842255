// Saves a table as CSV.

import { html } from "./dom.js";

// A spreadsheet may also split on semicolons or tabs, and would run what follows as a formula.
const FORMULA = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(FORMULA, "$1'").replaceAll('"', '""')}"`;
}

export function saveCsv(name, columns, rows) {
  const heading = columns.map(({ title, unit }) => title.toLowerCase() + (unit ? `_${unit}` : ""));
  const lines = [heading, ...rows.map((row) => columns.map((column) => cell(column.value(row))))];
  const file = new Blob(
    lines.map((cells) => `${cells.join(",")}\r\n`),
    { type: "text/csv" },
  );
  const href = URL.createObjectURL(file);
  html("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
