// Previews an optimizer's plan, with the loads before and after, and applies it.

import { Problem, call } from "./api.js";
import { fill, html } from "./dom.js";
import { bandwidth, ends, percent, route } from "./format.js";
import {
  actions,
  attempt,
  beside,
  button,
  choices,
  facts,
  field,
  form,
  input,
  meter,
  note,
  problemBox,
  section,
  sections,
  segments,
  title,
} from "./widgets.js";

const KINDS = { hybrid: "IGP and LSPs", vpn: "VPN layout" };
const PURPOSES = {
  hybrid: "Steers part of the IGP's traffic into a few LSPs, to lower the peak load.",
  vpn: "Lays the VPNs' demands out anew on shared LSPs, to lower the peak load.",
};
const MOST_ROWS = 6;

export function optimizePanel(_, life) {
  let kind = "hybrid";
  const demands = html("textarea", {
    rows: 2,
    spellcheck: "false",
    placeholder: "Empty: as the switches measure it",
  });
  const survivable = html("input", { type: "checkbox" });
  const shortcuts = html("input", { type: "checkbox" });
  const target = input("", "lowest", { type: "number", min: 1, step: "any" });
  const stretch = input("", "no limit", { type: "number", min: 1, step: "any" });
  const mostLsps = input("", "no limit", { type: "number", min: 0 });
  const seconds = input("30", "", { type: "number", min: 1, required: true });
  const hybridOnly = [
    field("Traffic, a line for each: from,to,bandwidth", demands),
    field("Most LSPs", mostLsps),
    html("label", { class: "actions" }, survivable, "Also under every single link failure"),
    html("label", { class: "actions" }, shortcuts, "Shortcuts: LSPs take transit traffic too"),
    field("Target peak, %", target),
    field("Most stretch", stretch),
  ];
  const [purpose, problem, result] = [note(PURPOSES[kind]), problemBox(), sections()];
  const submit = html("button", {}, "Preview plan");

  const clear = () => {
    result.replaceChildren();
    life.draw({});
  };
  const choose = (chosen) => {
    kind = chosen;
    hybridOnly.forEach((element) => (element.hidden = kind !== "hybrid"));
    fill(purpose, PURPOSES[kind]);
    fill(problem);
    clear();
  };
  const plan = async () => {
    const hybrid = kind === "hybrid" && {
      demands: parseDemands(demands.value),
      survivable: survivable.checked,
      shortcuts: shortcuts.checked,
      max_lsps: mostLsps.value || null,
      target: target.value / 100 || null,
      max_stretch: stretch.value || null,
    };
    clear();
    result.append(note("Solving…"));
    const found = await call("POST", `optimize/${kind}`, {
      time_limit: seconds.value,
      ...hybrid,
    }).finally(clear);
    fill(result, describe(found, life));
  };
  return [
    title("", "Optimize"),
    form(
      submit,
      problem,
      plan,
      segments("Optimizer", KINDS, kind, choose),
      purpose,
      hybridOnly[0],
      hybridOnly[2],
      hybridOnly[3],
      beside(hybridOnly[4], hybridOnly[5]),
      beside(hybridOnly[1], field("Time limit, s", seconds), submit),
      problem,
    ),
    result,
  ];
}

function parseDemands(text) {
  const demands = text.split("\n").flatMap((line, i) => {
    const cells = line.split(",").map((cell) => cell.trim());
    if (!line.trim() || cells.join() === "from,to,bandwidth") return [];
    if (cells.length !== 3)
      throw new Problem(`line ${i + 1} of the traffic is not from,to,bandwidth`);
    return { from: cells[0], to: cells[1], bandwidth: cells[2] };
  });
  return demands.length ? demands : null;
}

function describe(plan, life) {
  const draw = (when) =>
    life.draw({
      loads: new Map(plan.links.map((link) => [link.id, link[when]])),
      caption: `Load ${when} the plan`,
    });
  const problem = problemBox();
  const apply = button(
    "Apply plan",
    () =>
      attempt(apply, problem, async () => {
        await call("POST", `optimize/${plan.optimizer}/apply`, { plan: plan.plan });
        const done = html("span", { class: "good", role: "status", tabindex: -1 }, "● Applied");
        apply.replaceWith(done);
        done.focus();
      }),
    "primary",
  );
  const busiest = plan.links
    .filter((link) => link.before || link.after)
    .sort((a, b) => Math.max(b.before, b.after) - Math.max(a.before, a.after));
  const link = (each) =>
    html(
      "div",
      { class: "choice" },
      html("span", {}, ends(each)),
      html("span", { class: "pair" }, meter(each.before), meter(each.after)),
    );
  const lsp = (each) =>
    html(
      "div",
      { class: "choice" },
      html("span", {}, each.path.length ? route(each.path) : `${ends(each)}, down`),
      html("span", {}, bandwidth(each.bandwidth_bps)),
    );
  draw("after");
  return [
    section(
      "Peak load",
      html(
        "p",
        { class: "figure" },
        `${percent(plan.max_utilization_before)} → ${percent(plan.max_utilization)}`,
      ),
      facts({
        LSPs: ["added", "changed", "deleted"]
          .map((what) => `${plan[what].length} ${what}`)
          .join(", "),
        "Worst failure": plan.worst_failure,
        "Failures that rise": plan.risen_failures?.map((failure) => failure.name).join(", "),
        "Worst stretch": plan.max_stretch != null && plan.max_stretch.toFixed(2),
        Target: plan.meets_target === false && "not reached",
        Hint: plan.try_shortcuts && "shortcuts are worth trying",
        "Lower bound": plan.lower_bound != null && percent(plan.lower_bound),
        Unrouted: plan.unrouted_bps > 0 && bandwidth(plan.unrouted_bps),
        "VPNs left out": plan.left_out?.map(({ vpn, reason }) => `${vpn}: ${reason}`).join("; "),
        "VPNs restored": plan.restored?.join(", "),
        Solver: plan.timed_out && "stopped at the time limit",
      }),
      actions(
        apply,
        segments("Loads on the map", { before: "Before", after: "After" }, "after", draw),
      ),
      problem,
    ),
    section("Busiest links, before and after", choices(busiest.slice(0, MOST_ROWS), link)),
    plan.lsps.length > 0 && section("The plan's LSPs", choices(plan.lsps, lsp, MOST_ROWS)),
  ];
}
