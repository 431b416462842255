// Follows what the applied plan expects. Its LSPs reserve nothing, so no other figure shows it.

import { call, paced } from "./api.js";
import { announce, on, state } from "./state.js";

/** `lsps` and `links` have bit/s by name and by id. `links` is null while no plan holds. */
export const forecast = { steering: false, lsps: {}, links: null };

export function followForecast() {
  const refresh = paced(async () => {
    const steering = [...state.lsps.values()].some((lsp) => lsp.share != null);
    const plans = steering ? Object.values(await call("GET", "optimize/forecasts")) : [];
    const next = {
      steering,
      lsps: Object.assign({}, ...plans.map((plan) => plan.lsps)),
      links: plans.length === 1 ? plans[0].links : null,
    };
    if (JSON.stringify(next) === JSON.stringify(forecast)) return;
    Object.assign(forecast, next);
    announce("forecast");
  }, 500);
  on("lsps events", refresh);
}
