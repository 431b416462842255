// Shows the picked thing beside the map.

import { byId } from "./dom.js";
import { linkPanel } from "./link-panel.js";
import { lspForm } from "./lsp-form.js";
import { lspPanel } from "./lsp-panel.js";
import { optimizePanel } from "./optimize-panel.js";
import { eventPanel, overview } from "./overview.js";
import { on, pick, set, state } from "./state.js";
import { vpnForm } from "./vpn-form.js";
import { vpnPanel } from "./vpn-panel.js";
import { stack } from "./widgets.js";

// Each takes the picked key and a `life`, and returns its elements. Once something else is picked,
// a life's functions do nothing, so that a late answer cannot disturb the next panel.
const PANELS = {
  overview,
  event: eventPanel,
  link: linkPanel,
  lsp: lspPanel,
  vpn: vpnPanel,
  "lsp-form": lspForm,
  "vpn-form": vpnForm,
  optimize: optimizePanel,
};

export function startPanel() {
  const panel = byId("panel");
  let current = null;
  let opener = null;
  const show = () => {
    current?.abort();
    current = new AbortController();
    const { signal } = current;
    const life = {
      signal,
      on: (topics, listener) => on(topics, listener, signal),
      draw: (overlay) => signal.aborted || set("overlay", overlay),
      pick: (kind, key) => signal.aborted || pick(kind, key),
    };
    const hadFocus = panel.contains(document.activeElement);
    if (!hadFocus) opener = document.activeElement;
    life.draw({});
    panel.replaceChildren(stack(PANELS[state.picked.kind](state.picked.key, life)));
    panel.scrollTop = 0;
    const firstField = panel.querySelector("[data-first]");
    if (firstField) firstField.focus();
    else if (hadFocus)
      (state.picked.kind === "overview" && opener?.isConnected ? opener : panel).focus();
  };
  on("picked", show);
  show();
}
