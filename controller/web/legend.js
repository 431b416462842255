// The map's legend, and the choice of what its colors show.

import { byId, fill, html } from "./dom.js";
import { LEVELS } from "./load.js";
import { on, set, state } from "./state.js";
import { segments } from "./widgets.js";

export function startLegend() {
  const metrics = { reserved: "Reserved", measured: "Measured" };
  const choice = segments("Color links by", metrics, state.metric, (metric) =>
    set("metric", metric),
  );
  const caption = html("b", { class: "caption" });
  byId("metric").append(choice, caption);
  const key = (attributes, text) => html("span", {}, html("i", attributes), text);
  const show = () => {
    const { overlay } = state;
    // While a panel colors the map with loads of its own, say which.
    choice.hidden = Boolean(overlay.loads);
    fill(caption, overlay.loads && overlay.caption);
    fill(
      byId("legend"),
      LEVELS.map((text, level) => key({ "data-level": level }, text)),
      html("span", {}, html("b", { class: "bad" }, "✕"), "down"),
      [...state.links.values()].some((link) => link.drained) &&
        key({ class: "key-drained" }, "drained"),
      key({ class: "key-route" }, "path"),
      key({ class: "key-backup" }, "backup"),
    );
  };
  on("overlay links", show);
  show();
}
