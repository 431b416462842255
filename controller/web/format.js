// Numbers and names as people read them.

const UNITS = [
  ["T", 1e12],
  ["G", 1e9],
  ["M", 1e6],
  ["k", 1e3],
];
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const WHOLE = new Intl.NumberFormat("en-US");

export function bandwidth(bps) {
  if (bps == null) return "–";
  const [prefix, unit] = UNITS.find(([, size]) => bps >= size) ?? [bps ? "bps" : "", 1];
  return `${Number((bps / unit).toPrecision(4))}${prefix}`;
}

/** The short form if it is exact, for a field that will be sent back. */
export function exactBandwidth(bps) {
  return Number(bps.toPrecision(4)) === bps ? bandwidth(bps) : `${bps}bps`;
}

export const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)}%`);
export const whole = (number) => WHOLE.format(number);
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const clock = (seconds) => CLOCK.format(seconds * 1000);
export const route = (nodes) => nodes.join(" › ");
export const ends = (item) => `${item.from} → ${item.to}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function timeOfDay(minute) {
  return [Math.floor(minute / 60), minute % 60].map((n) => String(n).padStart(2, "0")).join(":");
}
