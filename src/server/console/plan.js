// How a historical query was answered. Facts that this file does not know are shown as they come.

import { h } from "./dom.js";
import { count } from "./format.js";
import { facts, table } from "./widgets.js";

/** @param {Plan} plan */
export function planView({ steps = [], ...rest }) {
  const entries = Object.entries(rest).filter(([, value]) => value !== null);
  const isBrief = (/** @type {unknown} */ value) => typeof value !== "object" || isPruning(value);
  return h("details", { class: "card padded plan", open: true },
    h("summary", {}, "Plan"),
    facts(entries.filter(([, value]) => isBrief(value))
      .map(([name, value]) => [name.replaceAll("_", " "), brief(value)])),
    steps.length > 0 && table(["Step", "#Index nodes", "#Elements"], steps.map((step) =>
      [h("code", {}, step.step), brief(step.index_nodes), brief(step.elements)])),
    entries.filter(([, value]) => !isBrief(value)).map(([name, value]) =>
      h("pre", { class: "code", tabindex: 0 }, `${name}: ${JSON.stringify(value, null, 2)}`)));
}

/**
 * @param {unknown} value
 * @returns {value is Pruning}
 */
function isPruning(value) {
  return value instanceof Object && "before" in value && "after" in value;
}

/** @param {unknown} value */
function brief(value) {
  if (isPruning(value)) return `${count(value.before)} → ${count(value.after)}`;
  if (typeof value === "boolean") return value ? "yes" : "no";
  return typeof value === "number" ? count(value) : String(value || "–");
}
