// What the page knows. Each field is also the topic under which its changes are announced.

const KEPT_EVENTS = 2000;
const topics = new EventTarget();

export const state = {
  lab: false,
  status: null,
  switches: new Map(),
  links: new Map(),
  lsps: new Map(),
  vpns: new Map(),
  events: new Map(),
  /** "reserved" or "measured". */
  metric: "reserved",
  /** What the panel shows: {kind, key}. */
  picked: { kind: "overview" },
  /** What the map draws: link ids in `route`, `backups`, `marked` and `cut`; node names in
      `termini`; `labels` and `loads` by link id, the latter with a `caption`. */
  overlay: {},
  /** Narrows the LSP table: {title, test}. */
  scope: null,
};

export function announce(topic, detail) {
  topics.dispatchEvent(new CustomEvent(topic, { detail }));
}

/** Call `listener` on each of the space-separated topics, until `signal` aborts. */
export function on(names, listener, signal) {
  for (const name of names.split(" ")) {
    topics.addEventListener(name, (event) => listener(event.detail), { signal });
  }
}

export function set(field, value) {
  state[field] = value;
  announce(field);
}

export const pick = (kind, key) => set("picked", { kind, key });

/** Take one message of the stream. */
export function absorb(delta) {
  for (const table of ["switches", "links", "lsps", "events"]) {
    if (delta.reset) state[table].clear();
  }
  for (const [table, keyOf] of [
    ["switches", String],
    ["links", Number],
    ["lsps", String],
  ]) {
    for (const [key, row] of Object.entries(delta[table] ?? {})) {
      if (row) state[table].set(keyOf(key), row);
      else state[table].delete(keyOf(key));
    }
  }
  for (const event of delta.events ?? []) state.events.set(event.id, event);
  for (const id of state.events.keys()) {
    if (state.events.size <= KEPT_EVENTS) break;
    state.events.delete(id);
  }
  state.lab = delta.lab ?? state.lab;
  state.status = delta.status ?? state.status;
  for (const topic of ["status", "switches", "links", "lsps", "events"]) {
    if (delta.reset || delta[topic]) announce(topic, delta.reset ? null : delta[topic]);
  }
}
