// Keeps the list of VPNs fresh, and shows one: its sites, demands and the LSPs that carry them.

import { call, named, paced } from "./api.js";
import { fill, html } from "./dom.js";
import { bandwidth, count, ends, route, sentence } from "./format.js";
import { on, pick, set, state } from "./state.js";
import {
  actions,
  badge,
  button,
  choice,
  choices,
  deleteButton,
  facts,
  note,
  problemBox,
  section,
  sections,
  title,
  warnings,
} from "./widgets.js";

const MOST_ROWS = 50;

export async function readVpns() {
  const vpns = await call("GET", "vpns");
  set("vpns", new Map(vpns.map((vpn) => [vpn.name, vpn])));
}

export function followVpns() {
  on("events status", paced(readVpns, 700));
}

export function vpnPanel(name, life) {
  const [body, problem] = [sections(), problemBox()];
  const buttons = actions(
    button("Change", () => pick("vpn-form", state.vpns.get(name))),
    deleteButton(problem, async () => {
      await call("DELETE", named("vpns", name));
      life.pick("overview");
    }),
  );
  const show = () => {
    const vpn = state.vpns.get(name);
    buttons.hidden = !vpn;
    fill(body, vpn ? describe(vpn) : note("No VPN has this name now."));
    const termini = vpn?.sites.map((site) => site.switch);
    life.draw({ route: vpn?.lsps.flatMap((lsp) => state.lsps.get(lsp)?.links ?? []), termini });
  };
  life.on("vpns lsps", show);
  show();
  return [title("VPN", name), buttons, problem, body];
}

function describe(vpn) {
  const site = (each) =>
    html(
      "div",
      { class: "choice" },
      html("span", {}, `${each.switch} port ${each.port}${each.vlan ? ` VLAN ${each.vlan}` : ""}`),
      badge(each.up ? "up" : "down"),
      html("small", {}, `${each.prefixes.join(", ")} · ${count(each.hosts.length, "host")}`),
    );
  const demand = (each) =>
    choice(
      { "data-key": each.lsp, onclick: () => pick("lsp", each.lsp) },
      `${ends(each)}, ${each.class}`,
      each.state === "up" ? bandwidth(each.bandwidth_bps) : badge(each.state),
      route(each.path),
    );
  return [
    vpn.reason && problemBox(sentence(vpn.reason)),
    warnings(vpn.warnings),
    facts({
      State: badge(vpn.state),
      Reserved: bandwidth(vpn.bandwidth_bps),
      Classes: vpn.classes
        .map(({ name, dscp }) => (dscp.length ? `${name} (DSCP ${dscp.join(", ")})` : name))
        .join(", "),
    }),
    section("Sites", choices(vpn.sites, site, MOST_ROWS)),
    vpn.demands.length > 0 &&
      section("Demands and their LSPs", choices(vpn.demands, demand, MOST_ROWS)),
  ];
}
