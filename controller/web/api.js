// Calls to the controller, with its token.

const TOKEN = "mplste-token";

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const named = (kind, name) => `${kind}/${encodeURIComponent(name)}`;

/** A request that failed. `body` is the controller's explanation, if it gave one. */
export class Problem extends Error {
  constructor(message, body = {}) {
    super(message);
    this.body = body;
  }
}

export function request(path, options) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};
  return fetch(`v1/${path}`, { ...options, headers });
}

export async function call(method, path, body) {
  const response = await request(path, { method, body: body && JSON.stringify(body) }).catch(() => {
    throw new Problem("the controller did not answer");
  });
  const answer = await response.json().catch(() => undefined);
  if (response.status === 204 || (response.ok && answer !== undefined)) return answer;
  throw new Problem(
    answer?.detail ?? `the controller's answer (${response.status}) is unreadable`,
    answer,
  );
}

/** For `catch`, where the banner or the next update will say what there is to say. */
export function ignoreProblem(error) {
  if (!(error instanceof Problem)) throw error;
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Run `task` when asked, but one at a time and with a rest between; extra asks become one. */
export function paced(task, restMs) {
  let asked = false;
  let running = false;
  return async () => {
    asked = true;
    if (running) return;
    running = true;
    try {
      while (asked) {
        asked = false;
        await task().catch(ignoreProblem);
        await pause(restMs);
      }
    } finally {
      running = false;
    }
  };
}
