// Adds an LSP, or changes one, and shows where it would go while the form is filled in.

import { call, ignoreProblem, named, paced, pause } from "./api.js";
import { fill, html } from "./dom.js";
import { count, exactBandwidth, route, sentence } from "./format.js";
import { overlayOf } from "./lsp-panel.js";
import { state } from "./state.js";
import {
  actions,
  beside,
  button,
  choice,
  choices,
  field,
  form,
  input,
  note,
  problemBox,
  section,
  select,
  stack,
  title,
  warnings,
} from "./widgets.js";

const PROTECTIONS = ["link", "node", "path", "none"];
const TYPING_MS = 120;

/** `old` is the LSP to change, if there is one. */
export function lspForm(old, life) {
  if (state.switches.size < 2) return [title("", "New LSP"), note("An LSP needs two switches.")];
  const controls = makeControls(old);
  const [outcome, comparison] = [stack(), stack()];
  const submit = html("button", { class: "primary" }, old ? "Apply change" : "Add LSP");
  const initial = read(controls);
  const changes = () =>
    Object.fromEntries(
      Object.entries(read(controls)).filter(([key, value]) => value !== initial[key]),
    );
  const wanted = () => (old ? { ...old.request, ...changes() } : read(controls));
  let [edition, comparing] = [0, false];
  let answers = new Map();

  const use = (control, value) => {
    control.value = value;
    edited();
  };
  const show = () => {
    const answer = answers.get(controls.policy.value);
    const row = (policy) =>
      choice(
        {
          "data-key": policy,
          "aria-pressed": String(policy === controls.policy.value),
          onclick: () => use(controls.policy, policy),
        },
        policy,
        ...verdict(answers.get(policy), answer?.refusal),
      );
    life.draw(
      answer?.lsp
        ? { ...overlayOf(answer.lsp), labels: undefined }
        : { marked: answer?.bottlenecks },
    );
    fill(
      outcome,
      explain(answer, (bps) => use(controls.bandwidth, exactBandwidth(bps))),
    );
    fill(
      comparison,
      comparing && section("Under each policy", choices(state.status.policies, row)),
    );
  };
  const preview = paced(async () => {
    await pause(TYPING_MS);
    const [mine, body, chosen] = [edition, wanted(), controls.policy.value];
    const isCurrent = () => mine === edition && !life.signal.aborted;
    answers = new Map();
    if (!controls.bandwidth.value.trim()) return show();
    if (!old && state.lsps.has(body.name)) {
      answers.set(chosen, { refusal: `an LSP named ${body.name} already exists` });
      return show();
    }
    for (const policy of new Set([chosen, ...(comparing ? state.status.policies : [])])) {
      if (!isCurrent()) return;
      const answer = await call(
        "POST",
        "dashboard/preview",
        policy === chosen ? body : { ...body, policy },
      );
      answers.set(policy, answer);
      if (isCurrent()) show();
    }
  }, 0);
  const edited = () => {
    edition += 1;
    preview();
  };
  const compare = button("Compare policies", () => {
    comparing = !comparing;
    compare.ariaPressed = comparing;
    edited();
  });
  const save = async () => {
    edition += 1;
    const request = old
      ? call("PATCH", named("lsps", old.name), changes())
      : call("POST", "lsps", wanted());
    const lsp = await request.catch((error) => {
      ignoreProblem(error);
      const { max_bps, bottlenecks = [] } = error.body;
      answers.set(controls.policy.value, {
        refusal: error.message,
        max_bps,
        bottlenecks: bottlenecks.map((link) => link.id),
      });
      show();
    });
    if (!lsp) return;
    // The answer can overtake the stream, which the next panel goes by.
    for (let tries = 0; tries < 40 && !state.lsps.has(lsp.name); tries += 1) await pause(25);
    life.pick("lsp", lsp.name);
  };

  let nextEnd = 0;
  if (!old) life.on("node", (name) => use([controls.from, controls.to][nextEnd++ % 2], name));
  const element = form(
    submit,
    outcome,
    save,
    !old && [
      field("Name", controls.name),
      beside(field("From", controls.from), field("To", controls.to)),
    ],
    field("Bandwidth, or a day profile", controls.bandwidth),
    beside(
      field("Policy", controls.policy),
      field("Protection", controls.protection),
      field("Priority, 0 best", controls.priority),
    ),
    actions(submit, compare),
    outcome,
    comparison,
  );
  element.addEventListener("input", edited);
  life.on(
    "events",
    (events) => events?.some((event) => event.kind.startsWith("link.")) && preview(),
  );
  show();
  edited();
  return [old ? title("Change LSP", old.name) : title("", "New LSP"), element];
}

function makeControls(old) {
  const nodes = [...state.switches.keys()];
  const { policies, policy } = state.status;
  let number = 1;
  while (state.lsps.has(`lsp-${number}`)) number += 1;
  return {
    name: input("", `lsp-${number}`, { "data-first": !old }),
    from: select(nodes, nodes[0]),
    to: select(nodes, nodes.at(-1)),
    bandwidth: input(
      old?.request.profile ?? old?.request.bandwidth,
      "10M, or 10M 08:00-18:00, 1M otherwise",
      {
        required: true,
        "data-first": Boolean(old),
      },
    ),
    policy: select([...new Set([...policies, old?.policy ?? policy])], old?.policy ?? policy),
    protection: select(PROTECTIONS, old?.protection),
    priority: select([..."01234567"], String(old?.setup_priority ?? 7)),
  };
}

function read(controls) {
  const size = controls.bandwidth.value.trim();
  const isProfile = size.includes(":");
  return {
    name: controls.name.value.trim() || controls.name.placeholder,
    from: controls.from.value,
    to: controls.to.value,
    bandwidth: isProfile ? null : size,
    profile: isProfile ? size : null,
    policy: controls.policy.value === state.status.policy ? null : controls.policy.value,
    protection: controls.protection.value,
    setup_priority: Number(controls.priority.value),
  };
}

function explain(answer, resize) {
  if (!answer)
    return note(
      "Give a bandwidth to see the path. Two clicks on the map's switches set a new LSP's ends.",
    );
  const { lsp, refusal, max_bps: most } = answer;
  if (refusal) {
    return problemBox(
      sentence(refusal),
      most > 0 && button(`Use ${exactBandwidth(most)}`, () => resize(most)),
    );
  }
  const bare = lsp.protection === "none" ? 0 : lsp.unprotected_hops.length;
  return section(
    "Preview",
    html("p", {}, route(lsp.path)),
    bare > 0 && html("p", { class: "warn" }, `▲ No bypass for ${count(bare, "hop")}.`),
    warnings(lsp.warnings),
    lsp.preempts.length > 0 &&
      html(
        "p",
        { class: "warn" },
        `▲ It preempts ${lsp.preempts.length > 5 ? count(lsp.preempts.length, "LSP") : lsp.preempts.join(", ")}.`,
      ),
  );
}

/** A policy's answer in short and in full, unless that would repeat the refusal shown above. */
function verdict(answer, said) {
  if (!answer) return [html("span", { class: "muted" }, "…")];
  if (answer.refusal)
    return [html("span", { class: "bad" }, "✕ refused"), answer.refusal !== said && answer.refusal];
  return [
    html("span", { class: "muted" }, count(answer.lsp.links.length, "hop")),
    route(answer.lsp.path),
  ];
}
