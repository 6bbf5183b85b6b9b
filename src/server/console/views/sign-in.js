// Asks for a token.

import { call, keepToken } from "../api.js";
import { fill, h } from "../dom.js";
import { field, problem } from "../widgets.js";

/**
 * @param {(identity: Identity) => void} admit
 * @returns {Child[]}
 */
export function signInView(admit) {
  const token = h("input", { type: "password", name: "token", required: true, autofocus: true });
  const trouble = h("div");
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    try {
      keepToken(token.value.trim());
      admit(await call("GET", "v1/whoami"));
    } catch (error) {
      keepToken();
      fill(trouble, problem(error));
      token.select();
    }
  };
  document.title = "Sign in · Twigwire";
  return [h("form", { class: "card padded stack sign-in", onsubmit },
    h("h1", {}, "Sign in"),
    field("Token", token, "TWIGWIRE_ADMIN_TOKEN, or one from the settings file. It is kept " +
      "until this tab closes."),
    trouble,
    h("button", { class: "primary" }, "Sign in"))];
}
