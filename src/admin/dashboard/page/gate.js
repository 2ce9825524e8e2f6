import { setToken } from "./api.js";
import { byId, el } from "./dom.js";
import { fault, field, input } from "./widgets.js";

/**
 * Asks for the token, in place of the panels.
 * @param {boolean} wasRefused
 * @param {() => unknown} retry
 */
export function askForToken(wasRefused, retry) {
  const token = input({ type: "password", required: true, autocomplete: "current-password" });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const value = token.value.trim();
    // No token has other characters, and a header could not carry them.
    if (!/^[!-~]+$/.test(value)) return askForToken(true, retry);
    setToken(value);
    retry();
  };
  byId("gate").replaceChildren(
    el(
      "form",
      { class: "card", onsubmit },
      el("h2", {}, "Sign in"),
      el("p", {}, "Enter the value of ", el("code", {}, "--api-token"), ". It is kept until this tab is closed."),
      field("Token", token),
      wasRefused && fault("That token is wrong."),
      el("button", { class: "primary" }, "Sign in"),
    ),
  );
  token.focus();
}
