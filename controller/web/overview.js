// The panel while nothing is picked, and the one for an event.

import { fill, html } from "./dom.js";
import { clock, ends, sentence } from "./format.js";
import { historySection } from "./history.js";
import { load } from "./load.js";
import { pick, state } from "./state.js";
import {
  actions,
  badge,
  button,
  choice,
  choices,
  facts,
  meter,
  note,
  section,
  sections,
  title,
} from "./widgets.js";

export function overview(_, life) {
  const body = sections();
  const show = () => {
    const links = [...state.links.values()];
    const cut = links.filter(
      (link) => !link.up && !(link.reverse !== null && link.reverse < link.id),
    );
    const down = state.status?.lsps_down
      ? [...state.lsps.values()].filter((lsp) => lsp.state === "down")
      : [];
    const short = links.filter((link) => link.warnings.length);
    const busy = links.filter((link) => load(link) >= 0.005).sort((a, b) => load(b) - load(a));
    const toLink = (link) => ({ "data-key": link.id, onclick: () => pick("link", link.id) });
    fill(
      body,
      cut.length + down.length + short.length > 0 &&
        section(
          "Needs attention",
          choices(
            cut,
            (link) => choice(toLink(link), `${link.from} – ${link.to}`, badge("down")),
            5,
          ),
          choices(
            down,
            (lsp) => choice({ onclick: () => pick("lsp", lsp.name) }, lsp.name, badge("down")),
            5,
          ),
          choices(
            short,
            (link) => choice(toLink(link), ends(link), badge("falls short"), link.warnings[0]),
            3,
          ),
        ),
      section(
        `Busiest links, ${state.metric}`,
        busy.length
          ? choices(busy.slice(0, 6), (link) => choice(toLink(link), ends(link), meter(load(link))))
          : note("Every link is idle."),
      ),
      section("Latest events", choices([...state.events.values()].slice(-6).reverse(), eventRow)),
    );
  };
  life.on("links metric events status", show);
  show();
  return [
    html("h2", {}, "Overview"),
    historySection("Peak utilization", {}, life),
    body,
    note("Pick a link on the map, or a row in a table."),
  ];
}

function eventRow(event) {
  const subject = [
    event.level === "warning" && html("span", { class: "warn" }, "▲ "),
    event.subject,
  ];
  const time = html("span", { class: "muted" }, clock(event.time));
  return choice(
    { "data-key": event.id, onclick: () => pick("event", event.id) },
    subject,
    time,
    event.message,
  );
}

export function eventPanel(id) {
  const { kind, subject, message, time, level } = state.events.get(id);
  const about = kind.split(".")[0];
  const exists = { lsp: state.lsps, vpn: state.vpns }[about]?.has(subject);
  return [
    title("Event", subject),
    html("p", {}, sentence(message)),
    facts({ Time: new Date(time * 1000).toLocaleString(), Kind: kind, Level: level }),
    exists && actions(button(`Show the ${about.toUpperCase()}`, () => pick(about, subject))),
  ];
}
