// The map's legend, and the choice of what its colors show.

import { byId, fill, html } from "./dom.js";
import { followForecast, forecast } from "./forecast.js";
import { LEVELS } from "./load.js";
import { on, set, state } from "./state.js";
import { segments } from "./widgets.js";

export function startLegend() {
  const choice = html("span");
  let chosen;
  // Until the user chooses, show the figure in which a plan's traffic appears.
  const offer = () => {
    const metrics = { reserved: "Reserved", measured: "Measured" };
    if (forecast.links) metrics.planned = "Planned";
    const telling = forecast.links ? "planned" : forecast.steering ? "measured" : "reserved";
    set("metric", chosen in metrics ? chosen : telling);
    choice.replaceChildren(
      segments("Color links by", metrics, state.metric, (key) => set("metric", (chosen = key))),
    );
  };
  on("forecast", offer);
  offer();
  followForecast();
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
