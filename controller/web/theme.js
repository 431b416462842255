// Light or dark: the system's choice, until the user makes one.

import { byId } from "./dom.js";

const KEY = "mplste-theme";

export function startTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const current = () => localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light");
  const other = () => (current() === "dark" ? "light" : "dark");
  const show = () => {
    document.documentElement.dataset.theme = current();
    byId("theme").textContent = other() === "dark" ? "☾ Dark" : "☼ Light";
  };
  byId("theme").addEventListener("click", () => {
    localStorage.setItem(KEY, other());
    show();
  });
  system.addEventListener("change", show);
  show();
}
