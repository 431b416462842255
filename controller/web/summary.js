// The header's line of figures.

import { byId, fill, html } from "./dom.js";
import { whole } from "./format.js";
import { on, state } from "./state.js";

export function startSummary() {
  on("status links switches", () => {
    const { status, switches, links } = state;
    const figure = (total, noun, down) =>
      html(
        "span",
        {},
        html("b", {}, whole(total)),
        ` ${noun}`,
        down > 0 && html("span", { class: "bad" }, ` ✕ ${whole(down)} down`),
      );
    const cables = [...links.values()].filter(
      (link) => link.reverse === null || link.id < link.reverse,
    );
    const cut = cables.filter((link) => !link.up).length;
    fill(
      byId("summary"),
      figure(switches.size, "switches", switches.size - status.switches),
      figure(cables.length, "links", cut),
      figure(status.lsps, status.lsps === 1 ? "LSP" : "LSPs", status.lsps_down),
      html("span", { title: "The time that day profiles follow" }, status.time_of_day),
      html(
        "span",
        { class: status.in_sync ? "good" : "warn" },
        status.in_sync ? "● in sync" : "◐ updating",
      ),
    );
    const faults = cut + status.lsps_down;
    document.title = `${faults ? `(${faults} down) ` : ""}mplste`;
  });
}
