// Follows the controller's server-sent events, and says so when they stop.
// EventSource cannot send a header, and a token does not belong in a URL, so this uses fetch.

import { pause, request } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { clock } from "./format.js";
import { absorb, state } from "./state.js";
import { askForToken } from "./token.js";

const SILENT_MS = 4000;
const GIVE_UP_MS = 20000;
const RETRY_MS = 1000;

let lastHeard = null;
let seeking = false;

export async function follow() {
  for (;;) {
    // A browser allows few connections to one server, so a hidden tab gives its own back.
    while (document.hidden) {
      await new Promise((wake) =>
        document.addEventListener("visibilitychange", wake, { once: true }),
      );
    }
    if ((await listen()) === 401) {
      showGone(false);
      await askForToken();
    } else if (!document.hidden) {
      showGone(true);
      await pause(RETRY_MS);
    }
  }
}

/** Resolves, with the HTTP status if there was one, when the connection has ended. */
async function listen() {
  const connection = new AbortController();
  const { signal } = connection;
  let timers = [];
  const watch = () => {
    timers.forEach(clearTimeout);
    timers = [
      setTimeout(showGone, SILENT_MS, true),
      setTimeout(() => connection.abort(), GIVE_UP_MS),
    ];
  };
  document.addEventListener("visibilitychange", () => connection.abort(), { signal });
  watch();
  const response = await request("dashboard/stream", { signal }).catch(() => null);
  for await (const delta of response?.ok ? messages(response) : []) {
    lastHeard = Date.now() / 1000;
    watch();
    showGone(false);
    absorb(delta);
  }
  timers.forEach(clearTimeout);
  connection.abort();
  return response?.status;
}

async function* messages(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    text += value;
    if (!value.includes("\n")) continue;
    const parts = text.split("\n\n");
    text = parts.pop();
    for (const part of parts) yield JSON.parse(part.slice("data: ".length));
  }
}

/** In a cluster, another member may have taken over. It has an origin of its own. */
async function goToActive() {
  if (seeking) return;
  seeking = true;
  while (!byId("banner").hidden) {
    for (const url of state.status?.cluster?.members ?? []) {
      const signal = AbortSignal.timeout(RETRY_MS);
      const answer = await fetch(`${url}/active`, { signal }).catch(() => null);
      if (answer?.ok && new URL(url).origin !== location.origin) return location.assign(`${url}/`);
    }
    await pause(RETRY_MS);
  }
  seeking = false;
}

function showGone(gone) {
  byId("banner").hidden = !gone;
  document.body.classList.toggle("stale", gone);
  if (!gone) return;
  goToActive();
  const since = lastHeard && ` Last heard at ${clock(lastHeard)}.`;
  fill(byId("banner"), html("b", {}, "The controller is not answering."), since, " Trying again…");
}
