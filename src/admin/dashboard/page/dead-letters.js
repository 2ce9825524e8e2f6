/** @import { DeadLetter, Overview } from "../shapes.ts" */
/** @import { Columns, Panel } from "./widgets.js" */
import { ask } from "./actions.js";
import { read, send } from "./api.js";
import { el, show } from "./dom.js";
import { bytes, moment, number } from "./format.js";
import { atMostEvery } from "./pace.js";
import { aside, card, empty, fault, pageLinks, request, row, rowButton, table } from "./widgets.js";

const PAGE = 10;

/** @type {Columns} */
const COLUMNS = [
  ["Request", "subject"],
  ["Reason", "wide"],
  ["Size", "figure"],
  ["Died", "figure"],
  ["Actions", "actions"],
];

/**
 * @param {DeadLetter} letter
 * @param {Overview} overview
 */
function replay(letter, { mode }) {
  const where = mode === "replicate" ? ", for every node" : "";
  ask({
    title: "Replay this request?",
    body: [request(letter), el("p", {}, `It joins the end of the queue${where}, and may overwrite a newer write.`)],
    verb: "Replay",
    action: () => send(`dead-letters/${encodeURIComponent(letter.id)}/replay`, "POST"),
    done: "The request is queued again.",
  });
}

/** @param {DeadLetter} letter */
function destroy(letter) {
  ask({
    title: "Delete this dead letter?",
    body: [request(letter), el("p", { class: "caution" }, "The request and its body are lost. This cannot be undone.")],
    verb: "Delete",
    isDestructive: true,
    action: () => send(`dead-letters/${encodeURIComponent(letter.id)}`, "DELETE"),
    done: "The dead letter was deleted.",
  });
}

/**
 * @param {Overview} overview
 * @returns {Panel}
 */
export function deadLettersPanel(overview) {
  const body = el("div");
  const loading = atMostEvery(0, () => load().catch((error) => show(body, fault(error))));
  /** @type {number[]} where each page up to this one starts, but the first */
  let trail = [];

  /** @param {DeadLetter} letter */
  function letterRow(letter) {
    const subject = `${letter.method} ${letter.target}`;
    return row(COLUMNS, letter.id, [
      [request(letter), aside(letter.id)],
      [letter.reason, letter.consumer?.includes("/") && aside(letter.consumer)],
      [bytes(letter.bytes)],
      [moment(Date.parse(letter.died_at), Date.parse(overview.now))],
      [
        rowButton("Replay", subject, () => replay(letter, overview)),
        rowButton("Delete", subject, () => destroy(letter), true),
      ],
    ]);
  }

  /** @param {number[]} to */
  function turn(to) {
    trail = to;
    return loading.now();
  }

  async function load() {
    const at = trail;
    /** @type {{ total: number, results: DeadLetter[], next?: number | null }} */
    const { total, results, next } = await read("dead-letters", { after: String(at.at(-1) ?? 0), limit: String(PAGE) });
    if (results.length === 0) return at.length > 0 ? void turn(at.slice(0, -1)) : showNone();
    const back = at.length > 0 && (() => turn(at.slice(0, -1)));
    const forth = typeof next === "number" && (() => turn([...at, next]));
    show(body, table(COLUMNS, results.map(letterRow)), pageLinks(`${number(total)} in all, oldest first`, back, forth));
  }

  function showNone() {
    show(body, empty("No dead letters", "A request that no node accepts is kept here, to be replayed or deleted."));
  }

  return {
    element: card("Dead letters", [], body),
    update(latest) {
      overview = latest;
      const { queue } = overview;
      if (queue === null || typeof queue === "string") show(body, empty("The dead letters cannot be read", queue));
      else if (queue.dead_letters > 0) loading.ifDue();
      else showNone();
    },
  };
}
