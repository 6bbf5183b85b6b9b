// Rates of publishing. The broker keeps no history of them, so they come from watching each
// stream's last sequence number for as long as this page is open.

import { h, svg } from "./dom.js";
import { rounded } from "./format.js";

const WINDOW_SECONDS = 60;
/** A rate is the mean of this many samples, or a slow feed would flicker between 0 and 1. */
const SMOOTHING = 5;
const [WIDTH, HEIGHT] = [300, 60];

/** @type {Map<string, {time: number, seq: number}[]>} */
const samples = new Map();

/** @param {Stream} stream */
export function sample({ name, last_seq: seq }) {
  const time = performance.now() / 1000;
  const kept = (samples.get(name) || [])
    .filter((old) => old.seq <= seq && old.time > time - WINDOW_SECONDS - SMOOTHING - 2);
  samples.set(name, [...kept, { time, seq }]);
}

/**
 * A stream's present rate, over a chart of the last minute.
 * @param {string} name
 */
export function rateChart(name) {
  const rates = ratesOf(name);
  const peak = Math.max(0, ...rates.map(({ rate }) => rate));
  const points = rates.map(({ age, rate }) => [
    (WIDTH * (1 - age / WINDOW_SECONDS)).toFixed(1),
    (HEIGHT - 1 - (HEIGHT - 8) * rate / (peak || 1)).toFixed(1),
  ]);
  const viewBox = `0 0 ${WIDTH} ${HEIGHT}`;
  const line = points.join(" ");
  const present = rates.length > 0 ? rounded(rates[rates.length - 1].rate) : "…";
  return h("figure", { class: "rate" },
    h("figcaption", {},
      h("strong", {}, present), " documents/s",
      h("span", {}, `last minute, peak ${rounded(peak)}`)),
    svg("svg", { viewBox, preserveAspectRatio: "none", "aria-hidden": "true" },
      points.length > 1 && [
        svg("polygon", { points: `${points[0][0]},${HEIGHT} ${line} ${WIDTH},${HEIGHT}` }),
        svg("polyline", { points: line }),
      ]));
}

/** @param {string} name */
function ratesOf(name) {
  const all = samples.get(name) || [];
  return all.slice(1).map(({ time, seq }, before) => {
    const earlier = all[Math.max(before + 1 - SMOOTHING, 0)];
    const rate = (seq - earlier.seq) / Math.max(time - earlier.time, 1);
    return { age: all[all.length - 1].time - time, rate };
  });
}
