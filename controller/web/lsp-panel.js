// One LSP: its path, labels, backups and day.

import { call, named, paced } from "./api.js";
import { planned, protection } from "./columns.js";
import { fill, html } from "./dom.js";
import { bandwidth, ends, percent, route, sentence } from "./format.js";
import { historySection } from "./history.js";
import { profileChart } from "./profile.js";
import { pick, state } from "./state.js";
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

/** How the map shows an LSP. Given a hop's link, only that hop's bypass is drawn. */
export function overlayOf(lsp, only) {
  return {
    route: lsp.links,
    backups: lsp.hops
      .filter((hop) => only === undefined || hop.link === only)
      .flatMap((hop) => hop.bypass_links ?? []),
    labels: new Map(
      lsp.hops.filter((hop) => hop.label !== null).map((hop) => [hop.link, hop.label]),
    ),
  };
}

export function lspPanel(name, life) {
  const [about, more, problem] = [sections(), sections(), problemBox()];
  // Neither a VPN's LSP nor a shortcut has a counter of its own.
  const traffic =
    state.lsps.get(name)?.owner !== "vpn" &&
    !state.lsps.get(name)?.shortcut &&
    historySection("Traffic", { lsp: name }, life, () => lsp?.current_bps);
  let lsp = null;
  let only;
  let deleting = false;
  const change = button("Resize or change", () => pick("lsp-form", lsp));
  const remove = deleteButton(problem, async () => {
    deleting = true;
    await call("DELETE", named("lsps", name)).finally(() => (deleting = false));
    life.pick("overview");
  });
  const show = () => {
    change.hidden = lsp?.owner !== "user";
    remove.hidden = !lsp || lsp.owner === "vpn";
    life.draw(lsp ? overlayOf(lsp, only) : {});
    fill(about, lsp ? describe(lsp) : note("No LSP has this name now."));
    fill(more, lsp && hopsAndDay(lsp, only, isolate));
  };
  const isolate = (link) => {
    only = only === link ? undefined : link;
    show();
  };
  const refresh = paced(async () => {
    if (life.signal.aborted || deleting) return;
    lsp = state.lsps.has(name) ? await call("GET", named("lsps", name)) : null;
    if (!lsp?.links.includes(only)) only = undefined;
    show();
  }, 150);
  // Its bypasses and its traffic can change while its row stays the same.
  life.on("links status", refresh);
  life.on("lsps", (changed) => (!changed || Object.hasOwn(changed, name)) && refresh());
  change.hidden = remove.hidden = true;
  refresh();
  return [title("LSP", name), actions(change, remove), problem, about, traffic, more];
}

function hopsAndDay(lsp, only, isolate) {
  const hop = (each) =>
    choice(
      {
        "data-key": each.link,
        "aria-pressed": String(each.link === only),
        onclick: () => isolate(each.link),
      },
      ends(each),
      each.label !== null && html("code", { title: "The MPLS label on this link" }, each.label),
      each.bypass ? `bypass ${route(each.bypass)}` : lsp.protection !== "none" && "▲ no bypass",
    );
  return [
    lsp.hops.length > 0 && section("Hops and labels", choices(lsp.hops, hop)),
    lsp.profile && section("Day profile", profileChart(lsp.profile, state.status.time_of_day)),
  ];
}

function describe(lsp) {
  return [
    lsp.reason && problemBox(sentence(lsp.reason)),
    warnings(lsp.warnings),
    facts({
      State: badge(lsp.state),
      Path: lsp.path.length ? route(lsp.path) : ends(lsp),
      Backup: lsp.backup && route(lsp.backup),
      Reserved:
        bandwidth(lsp.bandwidth_bps) +
        (lsp.profile ? ` at the peak, ${bandwidth(lsp.current_bps)} now` : ""),
      Offered: bandwidth(lsp.offered_bps),
      Planned: planned(lsp) != null && bandwidth(planned(lsp)),
      Share:
        lsp.share !== null &&
        `${percent(lsp.share)} of the traffic between its ends${lsp.shortcut ? ", transit included" : ""}`,
      Protection: protection(lsp),
      Policy: lsp.owner === "user" ? lsp.policy : `placed by the ${lsp.owner} optimizer`,
      Priority: `setup ${lsp.setup_priority}, hold ${lsp.hold_priority}`,
      Match: Object.entries(lsp.match)
        .map((pair) => pair.join(" "))
        .join(", "),
    }),
  ];
}
