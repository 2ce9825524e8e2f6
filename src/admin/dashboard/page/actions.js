/** @import { Child } from "./dom.js" */
import { byId, el } from "./dom.js";
import { messageOf } from "./format.js";
import { fault } from "./widgets.js";

const TOAST_TIME = 5000;
let toastTimer = 0;

/** Tells whoever shows the server's state to read it again. */
export const changes = new EventTarget();

/** @param {string} message */
function tell(message, isFailure = false) {
  const toast = byId("toast");
  const clear = () => toast.replaceChildren();
  const dismiss = isFailure && el("button", { type: "button", onclick: clear }, "Dismiss");
  toast.replaceChildren(el("p", { class: isFailure && "fault" }, el("span", {}, message), dismiss));
  clearTimeout(toastTimer);
  if (!isFailure) toastTimer = setTimeout(clear, TOAST_TIME);
}

/**
 * @param {() => Promise<unknown>} action
 * @param {string} done
 */
async function carryOut(action, done) {
  try {
    await action();
    tell(done);
  } finally {
    changes.dispatchEvent(new Event("change"));
  }
}

/**
 * Does what is easily undone, with no question.
 * @param {() => Promise<unknown>} action
 * @param {string} done
 */
export function act(action, done) {
  return carryOut(action, done).catch((error) => tell(messageOf(error), true));
}

/**
 * Asks in a dialog, which stays open to show why the action failed.
 * @param {object} question
 * @param {string} question.title
 * @param {Child[]} question.body
 * @param {string} question.verb
 * @param {boolean} [question.isDestructive] puts the focus on Cancel
 * @param {() => Promise<unknown>} question.action
 * @param {string} question.done
 */
export function ask({ title, body, verb, isDestructive = false, action, done }) {
  const opener = document.activeElement;
  const home = opener?.closest("section");
  const outcome = el("div");
  const cancel = el("button", { type: "button", autofocus: isDestructive, onclick: () => dialog.close() }, "Cancel");
  const confirm = el("button", { type: "submit", class: isDestructive ? "primary destructive" : "primary" }, verb);
  let isDone = false;

  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.ariaDisabled === "true") return;
    confirm.ariaDisabled = "true";
    try {
      await carryOut(action, done);
      isDone = true;
      dialog.close();
    } catch (error) {
      if (dialog.open) outcome.replaceChildren(fault(error));
      else tell(messageOf(error), true);
    }
    confirm.ariaDisabled = "false";
  }

  function onclose() {
    dialog.remove();
    // The button that had the focus goes with its row.
    if ((isDone && isDestructive) || !opener?.isConnected) home?.focus({ preventScroll: true });
  }

  const heading = el("h2", { id: "question" }, title);
  const form = el("form", { onsubmit }, heading, ...body, outcome, el("footer", {}, cancel, confirm));
  /** @type {HTMLDialogElement} */
  const dialog = el("dialog", { "aria-labelledby": "question", onclose }, form);
  document.body.append(dialog);
  dialog.showModal();
}
