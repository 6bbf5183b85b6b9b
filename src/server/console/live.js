// A part of a view that keeps itself up to date.

import { poll } from "./api.js";
import { h, redraw } from "./dom.js";
import { problem } from "./widgets.js";

/**
 * Draws again every second. While drawing fails, the last content stays, dimmed, under the cause.
 * @param {AbortSignal} signal
 * @param {() => Promise<Child | Child[]>} draw
 */
export function live(signal, draw) {
  const [trouble, content] = [h("div"), h("div")];
  poll(signal, async () => {
    try {
      redraw(content, await draw());
      redraw(trouble);
    } catch (error) {
      redraw(trouble, problem(error));
    }
    content.classList.toggle("stale", trouble.hasChildNodes());
  });
  return h("div", { class: "stack" }, trouble, content);
}
