// What each of the four tables shows.

import { html } from "./dom.js";
import { forecast } from "./forecast.js";
import { bandwidth, clock, ends, percent, route } from "./format.js";
import { load } from "./load.js";
import { pick, state } from "./state.js";
import { badge, linkState, meter } from "./widgets.js";

const NODE_WIDTH = "clamp(64px, var(--name-length, 0) * 0.95ch + 20px, 140px)";

const words = (title, width, value, more) => ({ title, width, value, ...more });
const number = (title, width, value, more) => ({ title, width, value, number: true, ...more });
const minor = (column) => ({ ...column, weight: "minor" });
const lesser = (column) => ({ ...column, weight: "lesser" });
const condition = (value) => words("State", "96px", value, { show: (row) => badge(value(row)) });
const rate = (title, value) =>
  number(title, "104px", value, { unit: "bps", text: (row) => bandwidth(value(row)) });
const share = (title, value) =>
  number(title, "minmax(130px, 1fr)", value, {
    text: (row) => percent(value(row)),
    show: (row) => meter(value(row)),
  });

export function protection(lsp) {
  if (lsp.protection === "none" || lsp.protected || !lsp.path.length) return lsp.protection;
  return `${lsp.protection}, ${lsp.unprotected_hops.length < lsp.links.length ? "partial" : "lacking"}`;
}

export const planned = (lsp) => (lsp.share == null ? null : forecast.lsps[lsp.name]);

/** A plan's LSP reserves nothing. It shows the traffic that is expected, or else its share. */
function size(lsp) {
  if (lsp.share == null) return bandwidth(lsp.bandwidth_bps);
  return planned(lsp) == null ? `${percent(lsp.share)} share` : `≈ ${bandwidth(planned(lsp))}`;
}

function kind(name, topic, title, empty, key, columns, more) {
  const rows = () => [...state[topic].values()];
  return {
    name,
    topic,
    title,
    empty,
    key,
    columns,
    rows,
    pick: (row) => pick(name, key(row)),
    ...more,
  };
}

export const KINDS = [
  kind(
    "lsp",
    "lsps",
    "LSPs",
    "No LSPs here yet. Press N to add one.",
    (lsp) => lsp.name,
    [
      words("Name", "minmax(120px, 1.2fr)", (lsp) => lsp.name),
      minor(words("From", NODE_WIDTH, (lsp) => lsp.from)),
      minor(words("To", NODE_WIDTH, (lsp) => lsp.to)),
      condition((lsp) => lsp.state),
      { ...rate("Bandwidth", (lsp) => planned(lsp) ?? lsp.bandwidth_bps), text: size },
      minor(words("Protection", "106px", protection)),
      minor(words("Policy", "80px", (lsp) => (lsp.owner === "user" ? lsp.policy : lsp.owner))),
      lesser(words("Path", "minmax(0, 2.4fr)", (lsp) => lsp.reason ?? route(lsp.path))),
    ],
    { rows: () => [...state.lsps.values()].filter(state.scope?.test ?? Boolean) },
  ),

  kind("link", "links", "Links", "No link has been found yet.", (link) => link.id, [
    words("Link", "minmax(110px, 1.2fr)", ends),
    condition(linkState),
    minor(rate("Capacity", (link) => link.capacity_bps)),
    share("Reserved", (link) => load(link, "reserved")),
    lesser(share("Measured", (link) => load(link, "measured"))),
    minor(number("LSPs", "72px", (link) => link.lsps)),
    minor(number("Metric", "76px", (link) => link.metric)),
  ]),

  kind("vpn", "vpns", "VPNs", "No VPNs yet.", (vpn) => vpn.name, [
    words("Name", "minmax(120px, 1fr)", (vpn) => vpn.name),
    condition((vpn) => vpn.state),
    rate("Bandwidth", (vpn) => vpn.bandwidth_bps),
    minor(number("LSPs", "72px", (vpn) => vpn.lsps.length)),
    lesser(
      words("Sites", "minmax(160px, 2fr)", (vpn) =>
        vpn.sites.map((site) => site.switch).join(", "),
      ),
    ),
    minor(
      words("Classes", "minmax(120px, 1fr)", (vpn) =>
        vpn.classes.map((each) => each.name).join(", "),
      ),
    ),
  ]),

  kind(
    "event",
    "events",
    "Events",
    "Nothing has happened yet.",
    (event) => event.id,
    [
      words("Time", "88px", (event) => new Date(event.time * 1000).toISOString(), {
        rank: (event) => event.id,
        text: (event) => clock(event.time),
      }),
      lesser(
        words("Level", "100px", (event) => event.level, {
          show: ({ level }) =>
            level === "warning" ? html("span", { class: "warn" }, "▲ warning") : level,
        }),
      ),
      minor(words("Kind", "140px", (event) => event.kind)),
      words("Event", "minmax(0, 1fr)", (event) => `${event.subject} ${event.message}`),
    ],
    { descending: true },
  ),
];
