// Starts the dashboard's parts, and binds the keys that work everywhere.

import { byId } from "./dom.js";
import { startLegend } from "./legend.js";
import { startLists } from "./lists.js";
import { startMap } from "./map.js";
import { startPanel } from "./panel.js";
import { on, pick, set, state } from "./state.js";
import { follow } from "./stream.js";
import { startSummary } from "./summary.js";
import { startTheme } from "./theme.js";
import { followVpns } from "./vpn-panel.js";

const open = (kind) => () => state.status && pick(kind);
const KEYS = { n: open("lsp-form"), o: open("optimize"), "/": () => byId("search").focus() };

byId("new-lsp").addEventListener("click", open("lsp-form"));
byId("new-vpn").addEventListener("click", open("vpn-form"));
byId("optimize").addEventListener("click", open("optimize"));

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || byId("token-dialog").open) return;
  if (event.key === "Escape" && event.target !== byId("search")) pick("overview");
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.target.matches("input, select, textarea")) return;
  event.preventDefault();
  action();
});

on("node", (name) => {
  if (state.picked.kind === "lsp-form") return;
  const test = (lsp) => [lsp.from, lsp.to, ...lsp.path].includes(name);
  set("scope", { title: `at ${name}`, test });
});

startTheme();
startSummary();
startLegend();
startMap();
startLists();
startPanel();
followVpns();
follow();
