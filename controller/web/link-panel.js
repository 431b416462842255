// One link: its load, who uses it, and what its failure would do.

import { call, paced } from "./api.js";
import { fill, html } from "./dom.js";
import { bandwidth, count, ends, percent, route } from "./format.js";
import { historySection } from "./history.js";
import { load, shareOf } from "./load.js";
import { pick, set, state } from "./state.js";
import {
  actions,
  attempt,
  badge,
  button,
  choice,
  choices,
  facts,
  linkState,
  meter,
  note,
  problemBox,
  section,
  segments,
  stack,
  title,
  warnings,
} from "./widgets.js";

const MOST_ROWS = 6;
const STAGES = { now: "Now", repaired: "On bypasses", rerouted: "Re-routed" };
const CAPTIONS = { repaired: "If cut: on bypasses", rerouted: "If cut: re-routed" };

export function linkPanel(id, life) {
  const first = state.links.get(id);
  const [about, users, effects, problem] = [stack(), stack(), stack(), problemBox()];
  let [impact, stage] = [null, "now"];
  const cable = button("", () =>
    attempt(cable, problem, () =>
      call("POST", `lab/links/${id}/${state.links.get(id).up ? "cut" : "restore"}`),
    ),
  );
  const failure = section(
    "If it fails",
    segments("Loads on the map", STAGES, stage, (chosen) => {
      stage = chosen;
      show();
    }),
    effects,
  );

  const show = () => {
    const link = state.links.get(id);
    if (!link) return life.pick("overview");
    cable.textContent = link.up ? "Cut link" : "Restore link";
    cable.className = link.up ? "danger" : "primary";
    failure.hidden = !link.up;
    fill(about, warnings(link.warnings, "it "), describe(link));
    fill(users, usersOf(link));
    fill(effects, impact ? consequences(impact) : note("Working it out…"));
    const supposed = link.up && impact && stage !== "now";
    life.draw({
      marked: [id],
      ...(supposed && {
        loads: loadsAt(impact, stage),
        caption: CAPTIONS[stage],
        cut: impact.failed,
      }),
    });
  };
  const judge = paced(
    async () => {
      if (life.signal.aborted || !state.links.get(id)?.up) return;
      impact = await call("GET", `links/${id}/impact`);
      show();
    },
    1000 + state.lsps.size / 2,
  );
  life.on("links lsps", show);
  life.on("lsps events", judge);
  show();
  judge();
  const back =
    first.reverse !== null && button("Other direction", () => pick("link", first.reverse));
  return [
    title("Link", ends(first)),
    actions(state.lab && cable, back),
    problem,
    about,
    historySection("Utilization", { link: id }, life),
    users,
    failure,
  ];
}

function describe(link) {
  const amount = (metric) =>
    html("div", { title: bandwidth(link[`${metric}_bps`]) }, meter(load(link, metric)));
  return facts({
    State: [badge(linkState(link)), link.damped && ", held down because it flaps"],
    Capacity: `${bandwidth(link.capacity_bps)}, ${bandwidth(link.capacity_bps - link.reserved_bps)} not reserved`,
    Reserved: amount("reserved"),
    Measured: amount("measured"),
    "For backups": link.backup_bps > 0 && bandwidth(link.backup_bps),
    Ports: link.from_port !== null && `${link.from_port} → ${link.to_port}`,
    Metric: link.metric,
    Colors: link.colors.join(", "),
    "Risk groups": link.srlgs.join(", "),
  });
}

function usersOf(link) {
  const test = (lsp) => lsp.links.includes(link.id);
  const lsps = [...state.lsps.values()]
    .filter(test)
    .sort((a, b) => b.bandwidth_bps - a.bandwidth_bps);
  const row = (lsp) =>
    choice({ onclick: () => pick("lsp", lsp.name) }, lsp.name, bandwidth(lsp.bandwidth_bps));
  return section(
    "Used by",
    lsps.length
      ? choices(lsps.slice(0, MOST_ROWS), row)
      : note("No LSP crosses it in this direction."),
    lsps.length > MOST_ROWS &&
      actions(
        button(`Show all ${count(lsps.length, "LSP")}`, () =>
          set("scope", { title: `on ${ends(link)}`, test }),
        ),
      ),
  );
}

const loadsAt = (impact, stage) =>
  new Map(
    impact.links.map((each) => [each.id, shareOf(state.links.get(each.id), each[`${stage}_bps`])]),
  );

function consequences(impact) {
  if (!impact.lsps.length) return note("No LSP crosses it in either direction.");
  const hit = impact.lsps.filter((lsp) => !lsp.preempted);
  const lost = impact.lsps.filter((lsp) => !lsp.path);
  const peak = (stage) => {
    const [id, share] = [...loadsAt(impact, stage)].reduce((a, b) => (b[1] > a[1] ? b : a));
    const words = `${percent(share ?? 0)}${share ? ` on ${ends(state.links.get(id))}` : ""}`;
    return share > 1 ? html("span", { class: "bad" }, `▲ ${words}`) : words;
  };
  const row = (lsp) =>
    choice(
      { onclick: () => pick("lsp", lsp.name) },
      lsp.name,
      html(
        "span",
        { class: lsp.path ? "muted" : "bad" },
        !lsp.path ? "✕ stays down" : lsp.preempted ? "preempted" : "moves",
      ),
      lsp.path ? route(lsp.path) : lsp.reason,
    );
  return [
    facts({
      Hit: `${count(hit.length, "LSP")}, both directions`,
      "Have a bypass": hit.filter((lsp) => lsp.repair).length,
      "Stay down": lost.length,
      "Peak on bypasses": peak("repaired"),
      "Peak re-routed": peak("rerouted"),
    }),
    stack(choices([...lost, ...impact.lsps.filter((lsp) => lsp.path)], row, MOST_ROWS)),
    note("By reserved bandwidth, with new paths as CSPF would choose them."),
  ];
}
