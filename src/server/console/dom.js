// Builds elements. A string only ever becomes a text node or an attribute's value, never markup.

/** @typedef {(event: any) => unknown} Listener */
/** @typedef {Record<string, string | number | boolean | undefined | Listener>} Props */

/**
 * An HTML element. A function in `props` listens to the event that its key names, as `onclick`.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Props} [props]
 * @param {...(Child | Child[])} children
 */
export function h(tag, props = {}, ...children) {
  return fill(assign(document.createElement(tag), props), ...children);
}

/**
 * An SVG element.
 * @param {string} tag
 * @param {Props} [props]
 * @param {...(Child | Child[])} children
 */
export function svg(tag, props = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return fill(assign(element, props), ...children);
}

/**
 * Replaces the children of `parent`, leaving out those that are false or missing.
 * @template {Element} Parent
 * @param {Parent} parent
 * @param {...(Child | Child[])} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren();
  for (const child of children.flat()) {
    if (child) parent.append(child);
  }
  return parent;
}

/**
 * Like `fill`, for content that is drawn again and again: nothing is touched if nothing changed,
 * and the keyboard stays on the link or button that it was on.
 * @param {HTMLElement} parent
 * @param {...(Child | Child[])} children
 */
export function redraw(parent, ...children) {
  const next = fill(/** @type {HTMLElement} */ (parent.cloneNode()), ...children);
  if (next.isEqualNode(parent)) return;
  const controls = () => [...parent.querySelectorAll("a, button")];
  const focused = controls().findIndex((control) => control === document.activeElement);
  fill(parent, [...next.childNodes]);
  const successor = controls()[focused];
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
}

/**
 * One of the elements of `index.html`.
 * @param {string} id
 */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @template {Element} Target
 * @param {Target} element
 * @param {Props} props
 */
function assign(element, props) {
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  return element;
}
