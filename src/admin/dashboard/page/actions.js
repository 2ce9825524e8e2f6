/** @import { ComponentChildren as Children } from "./ui.js" */
import { refresh } from "./connection.js";
import { messageOf } from "./format.js";
import { h, html, render, useLayoutEffect, useRef, useState } from "./ui.js";
import { Fault, Form } from "./widgets.js";

const TOAST_MS = 5000;
let toastTimer = 0;

/**
 * A failure stays until it is dismissed.
 * @param {string} message
 */
function toast(message, isFailure = false) {
  const host = /** @type {HTMLElement} */ (document.getElementById("toast"));
  const clear = () => render(null, host);
  const dismiss = isFailure && html`<button type="button" onClick=${clear}>Dismiss</button>`;
  render(html`<p class=${isFailure ? "fault" : ""}><span>${message}</span>${dismiss}</p>`, host);
  clearTimeout(toastTimer);
  if (!isFailure) toastTimer = setTimeout(clear, TOAST_MS);
}

/** @param {unknown} error */
export function showFailure(error) {
  toast(messageOf(error), true);
}

/**
 * Does what is easily undone, with no question.
 * @param {() => Promise<unknown>} action
 * @param {string} done
 */
export function act(action, done) {
  return action()
    .then(() => toast(done))
    .catch(showFailure)
    .finally(refresh);
}

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {Children} body
 * @property {string} verb
 * @property {boolean} [isDestructive] puts the focus on Cancel
 * @property {(values: Record<string, string>) => Promise<unknown>} action gets the body's fields by name
 * @property {string} done
 */

/** @param {Question & { onClose(isDone: boolean): void }} props */
function Dialog({ title, body, verb, isDestructive = false, action, done, onClose }) {
  const dialog = useRef(/** @type {HTMLDialogElement | null} */ (null));
  const [isBusy, setBusy] = useState(false);
  const [error, setError] = useState(/** @type {unknown} */ (undefined));
  useLayoutEffect(() => {
    dialog.current?.showModal();
    dialog.current?.querySelector("input")?.select();
  }, []);

  /** @param {Record<string, string>} values */
  async function submit(values) {
    if (isBusy) return;
    setBusy(true);
    try {
      await action(values);
      toast(done);
      dialog.current?.close("done");
    } catch (error) {
      if (dialog.current?.open) setError(error);
      else showFailure(error);
    }
    setBusy(false);
    refresh();
  }

  const closed = () => onClose(dialog.current?.returnValue === "done");
  return html`<dialog ref=${dialog} aria-labelledby="question" onClose=${closed}>
    <${Form} onValues=${submit}>
      <h2 id="question">${title}</h2>
      ${body}
      ${error !== undefined && h(Fault, { error })}
      <footer>
        <button type="button" autofocus=${isDestructive} onClick=${() => dialog.current?.close()}>Cancel</button>
        <button class="primary ${isDestructive ? "destructive" : ""}" aria-disabled=${isBusy}>${verb}</button>
      </footer>
    <//>
  </dialog>`;
}

/**
 * Asks in a dialog, which stays open to show why the action failed. It has a root of its own, so it outlives the row
 * that opened it.
 * @param {Question} question
 */
export function ask(question) {
  const opener = document.activeElement;
  const card = opener?.closest("section");
  const host = document.body.appendChild(document.createElement("div"));
  /** @param {boolean} isDone */
  function onClose(isDone) {
    render(null, host);
    host.remove();
    // The browser gives the focus back to the opener, which may be about to go with its row.
    if ((isDone && question.isDestructive) || !opener?.isConnected) card?.focus({ preventScroll: true });
  }
  render(h(Dialog, { ...question, onClose }), host);
}
