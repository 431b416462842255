// A link's load, and the steps in which it is colored.

import { forecast } from "./forecast.js";
import { state } from "./state.js";

const STEPS = [0.005, 0.25, 0.5, 0.75, 0.9];
export const LEVELS = ["idle", "<25%", "<50%", "<75%", "<90%", "≥90%"];

export const level = (share) => STEPS.filter((step) => share >= step).length;

export const shareOf = (link, bps) =>
  bps == null || !link?.capacity_bps ? null : bps / link.capacity_bps;

/** As a fraction of its capacity; null where that is not known. */
export const load = (link, metric = state.metric) =>
  shareOf(link, metric === "planned" ? forecast.links?.[link.id] : link[`${metric}_bps`]);
