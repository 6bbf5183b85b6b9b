// A stream's paths as a tree that works by mouse and by arrow keys. Branches are drawn when first
// opened, since irregular data has thousands of paths.

import { h } from "./dom.js";
import { count } from "./format.js";

/** How many rows may be open at first. */
const FIRST_ROWS = 40;

/** @typedef {StreamPath & {children: Branch[]}} Branch */

/**
 * @param {StreamPath[]} paths
 * @param {(path: string) => string} link where choosing a path leads
 */
export function pathTree(paths, link) {
  const roots = nest(paths);
  const depth = openDepth(roots);
  const tree = h("ul", { class: "tree", role: "tree", "aria-label": "Paths", onkeydown },
    roots.map((branch) => item(branch, depth, link)));
  const first = tree.querySelector("a");
  if (first) first.tabIndex = 0;
  return tree;

  /** @param {KeyboardEvent & {target: HTMLElement}} event */
  function onkeydown(event) {
    const rows = [...tree.querySelectorAll("a")].filter((row) => row.offsetParent);
    const next = move(event.key, event.target, rows);
    if (!next) return;
    event.preventDefault();
    for (const row of rows) row.tabIndex = row === next ? 0 : -1;
    next.focus();
  }
}

/**
 * Does what a key means at `row`, and returns the row to focus.
 * @param {string} key
 * @param {HTMLElement} row
 * @param {HTMLElement[]} rows those in view
 * @returns {HTMLElement | undefined}
 */
function move(key, row, rows) {
  const [at, expanded] = [rows.indexOf(row), row.getAttribute("aria-expanded")];
  if (key === (expanded === "true" ? "ArrowLeft" : "ArrowRight")) {
    row.dispatchEvent(new Event("toggle"));
    return row;
  }
  const group = /** @type {HTMLElement} */ (row.closest("ul"));
  return {
    ArrowDown: rows[at + 1],
    ArrowRight: rows[at + 1],
    ArrowUp: rows[at - 1],
    ArrowLeft: rows.find((other) => other.nextElementSibling === group),
    Home: rows[0],
    End: rows[rows.length - 1],
  }[key];
}

/**
 * @param {Branch} branch
 * @param {number} depth how many levels to open
 * @param {(path: string) => string} link
 * @returns {HTMLElement}
 */
function item(branch, depth, link) {
  const name = branch.path.slice(branch.path.lastIndexOf("/") + 1);
  const group = h("ul", { role: "group", hidden: true });
  const ontoggle = () => {
    if (branch.children.length === 0) return;
    if (!group.hasChildNodes()) {
      for (const child of branch.children) group.append(item(child, depth - 1, link));
    }
    group.hidden = !group.hidden;
    row.setAttribute("aria-expanded", String(!group.hidden));
  };
  const row = h("a", {
    role: "treeitem", href: link(branch.path), title: branch.namespace, tabindex: -1, ontoggle,
    class: name.startsWith("@") && "attribute",
    "aria-expanded": branch.children.length > 0 && "false",
  }, h("span", {}, name), h("small", {}, count(branch.count)));
  if (depth > 0) ontoggle();
  const knob = h("span", { class: "knob", "aria-hidden": "true", onclick: ontoggle });
  return h("li", { role: "none" }, knob, row, group);
}

/** @param {StreamPath[]} paths each after its parent */
function nest(paths) {
  /** @type {Map<string, Branch>} */
  const branches = new Map();
  /** @type {Branch[]} */
  const roots = [];
  for (const entry of paths) {
    const twin = branches.get(entry.path);
    if (twin) {
      // The same names in another namespace, which an XPath without prefixes selects too.
      twin.count += entry.count;
      continue;
    }
    const branch = { ...entry, children: [] };
    const parent = branches.get(entry.path.slice(0, entry.path.lastIndexOf("/")));
    (parent ? parent.children : roots).push(branch);
    branches.set(entry.path, branch);
  }
  return roots;
}

/** @param {Branch[]} roots */
function openDepth(roots) {
  let [depth, rows, level] = [0, roots.length, roots];
  for (;;) {
    level = level.flatMap((branch) => branch.children);
    rows += level.length;
    if (level.length === 0 || (rows > FIRST_ROWS && depth > 0)) return depth;
    depth++;
  }
}
