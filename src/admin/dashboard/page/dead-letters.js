/** @import { DeadLetter, Overview } from "../shapes.ts" */
import { ask } from "./actions.js";
import { read, send } from "./api.js";
import { bytes, moment, number } from "./format.js";
import { useLoaded, useOverview } from "./hooks.js";
import { PageLinks, Row, rowButton, Table } from "./table.js";
import { h, html, useEffect, useState } from "./ui.js";
import { Card, Empty, Fault, requestLine } from "./widgets.js";

const PAGE_SIZE = 10;
const COLUMNS = { Request: "subject", Reason: "wide", Size: "figure", Died: "figure", Actions: "actions" };

/**
 * @param {DeadLetter} letter
 * @param {Overview} overview
 */
function replay(letter, { mode }) {
  const where = mode === "replicate" ? ", for every node" : "";
  ask({
    title: "Replay this request?",
    body: html`${requestLine(letter)}<p>It joins the end of the queue${where}, and may overwrite a newer write.</p>`,
    verb: "Replay",
    action: () => send(`dead-letters/${encodeURIComponent(letter.id)}/replay`, "POST"),
    done: "The request is queued again.",
  });
}

/** @param {DeadLetter} letter */
function destroy(letter) {
  ask({
    title: "Delete this dead letter?",
    body: html`${requestLine(letter)}<p class="caution">The request and its body are lost. This cannot be undone.</p>`,
    verb: "Delete",
    isDestructive: true,
    action: () => send(`dead-letters/${encodeURIComponent(letter.id)}`, "DELETE"),
    done: "The dead letter was deleted.",
  });
}

/** @param {number} count */
function destroyAll(count) {
  const loss = `Every dead letter, now ${number(count)}, is lost with its body. This cannot be undone.`;
  ask({
    title: "Delete all dead letters?",
    body: html`<p class="caution">${loss}</p>`,
    verb: "Delete",
    isDestructive: true,
    action: () => send("dead-letters", "DELETE"),
    done: "The dead letters were deleted.",
  });
}

/** @param {{ letter: DeadLetter }} props */
function LetterRow({ letter }) {
  const overview = useOverview();
  const subject = `${letter.method} ${letter.target}`;
  const cells = [
    html`${requestLine(letter)}<small>${letter.id}</small>`,
    html`${letter.reason}${letter.consumer?.includes("/") && html`<small>${letter.consumer}</small>`}
      ${letter.expendable && html`<small>may be dropped to make room</small>`}`,
    bytes(letter.bytes),
    moment(Date.parse(letter.died_at), Date.parse(overview.now)),
    [
      rowButton("Replay", subject, () => replay(letter, overview)),
      rowButton("Delete", subject, () => destroy(letter), true),
    ],
  ];
  return h(Row, { columns: COLUMNS, cells });
}

function NoLetters() {
  return html`<${Empty} title="No dead letters">A request that no node accepts is kept here, to be replayed or deleted.<//>`;
}

/**
 * Goes back a page while the one that is asked for has become empty.
 * @param {number[]} trail the `after` of each page up to this one, but the first
 * @returns {Promise<{ trail: number[], total: number, results: DeadLetter[], next?: number | null }>}
 */
async function loadPage(trail) {
  /** @type {Awaited<ReturnType<typeof loadPage>>} */
  const page = await read("dead-letters", { after: String(trail.at(-1) ?? 0), limit: String(PAGE_SIZE) });
  return page.results.length === 0 && trail.length > 0 ? loadPage(trail.slice(0, -1)) : { ...page, trail };
}

function LetterTable() {
  const [wanted, turnTo] = useState(/** @type {number[]} */ ([]));
  const load = () => loadPage(wanted).then((page) => ({ ...page, isFallback: page.trail !== wanted }));
  const { data, error } = useLoaded(load, 0, wanted.join());
  useEffect(() => {
    if (data?.isFallback) turnTo(data.trail);
  }, [data]);
  if (!data) return error !== undefined && h(Fault, { error });
  const { trail, total, results, next } = data;
  if (results.length === 0) return h(NoLetters, null);
  const links = h(PageLinks, {
    label: `${number(total)} in all, oldest first`,
    back: trail.length > 0 && (() => turnTo(trail.slice(0, -1))),
    forth: typeof next === "number" && (() => turnTo([...trail, next])),
  });
  const rows = results.map((letter) => h(LetterRow, { key: letter.id, letter }));
  return html`<${Table} columns=${COLUMNS}>${rows}<//>${links}`;
}

export function DeadLetters() {
  const { queue } = useOverview();
  const body =
    queue === null || typeof queue === "string"
      ? html`<${Empty} title="The dead letters cannot be read">${queue}<//>`
      : h(queue.dead_letters > 0 ? LetterTable : NoLetters, null);
  const count = queue === null || typeof queue === "string" ? 0 : queue.dead_letters;
  const tools = count > 1 && html`<button type="button" onClick=${() => destroyAll(count)}>Delete all</button>`;
  return html`<${Card} title="Dead letters" tools=${tools}>${body}<//>`;
}
