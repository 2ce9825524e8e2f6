/** @import { Backlog, Entry, Overview } from "../shapes.ts" */
/** @import { Columns, Panel } from "./widgets.js" */
import { ask } from "./actions.js";
import { send } from "./api.js";
import { el, show } from "./dom.js";
import { bytes, entries, number, span } from "./format.js";
import { consumerName } from "./problems.js";
import { aside, card, empty, Pager, request, row, rowButton, state, table } from "./widgets.js";

const PAGE = 25;

/** @type {Columns} */
const COLUMNS = [
  ["Waiting for", "subject"],
  ["Delivery", "wide"],
  ["Next entry", "wide"],
  ["Entries", "figure"],
  ["Lag", "figure"],
  ["Actions", "actions"],
];

/** @param {Backlog} backlog */
function addressOf({ consumer }) {
  if (!URL.canParse(consumer)) return consumer;
  const { hostname, port, protocol } = new URL(consumer);
  return `${hostname}:${port || (protocol === "https:" ? 443 : 80)}`;
}

/**
 * By `host:port` where that is enough, since a reverse proxy may undo the escaped slashes of a URL.
 * @param {Backlog} backlog
 * @param {Backlog[]} all
 */
function pathOf(backlog, all) {
  const address = addressOf(backlog);
  const isShared = all.some((other) => other !== backlog && addressOf(other) === address);
  return `queues/${encodeURIComponent(isShared ? backlog.consumer : address)}`;
}

/** @param {Backlog} backlog */
function deliveryCell({ depth, orphaned, stuck_on }) {
  if (orphaned) return [state("warn", "Kept"), aside("the node is no longer configured")];
  if (stuck_on) return [state("bad", "Stuck"), aside(stuck_on)];
  return [depth > 0 ? state("warn", "Behind") : state("good", "Up to date")];
}

/**
 * @param {string} path
 * @param {string} name
 * @param {Entry} head
 */
function skip(path, name, head) {
  ask({
    title: "Skip this entry?",
    body: [request(head), el("p", {}, `It moves to the dead letters, and ${name} goes on without it.`)],
    verb: "Skip",
    isDestructive: true,
    action: () => send(`${path}/skip?${new URLSearchParams({ id: head.id })}`, "POST"),
    done: "The entry is in the dead letters.",
  });
}

/**
 * @param {string} path
 * @param {string} name
 * @param {number} depth
 */
function discard(path, name, depth) {
  const loss = `All that waits for ${name}, now ${entries(depth)}, will never reach it. This cannot be undone.`;
  ask({
    title: "Discard the backlog?",
    body: [el("p", { class: "caution" }, loss)],
    verb: "Discard",
    isDestructive: true,
    action: () => send(path, "DELETE"),
    done: "The backlog was discarded.",
  });
}

/**
 * @param {Overview} overview
 * @returns {Panel}
 */
export function backlogsPanel(overview) {
  const body = el("div");
  const pager = new Pager(PAGE, draw);

  /**
   * @param {Backlog} backlog
   * @param {Backlog[]} all
   */
  function backlogRow(backlog, all) {
    const { consumer, depth, head, orphaned } = backlog;
    const name = consumerName(backlog, overview);
    return row(COLUMNS, consumer, [
      [el("strong", {}, name), consumer.includes("/") && aside(consumer)],
      deliveryCell(backlog),
      [head ? request(head) : "–"],
      [number(depth), depth > 0 && aside(bytes(backlog.bytes))],
      [depth > 0 ? span(backlog.oldest_age_seconds * 1000) : "–"],
      [
        head &&
          !orphaned &&
          rowButton("Skip", `the next entry for ${name}`, () => skip(pathOf(backlog, all), name, head)),
        depth > 0 &&
          rowButton("Discard", `the backlog of ${name}`, () => discard(pathOf(backlog, all), name, depth), true),
      ],
    ]);
  }

  function draw() {
    const { queue } = overview;
    if (queue === null || typeof queue === "string") return show(body, empty("The queue cannot be read", queue));
    const { page, links } = pager.cut(queue.backlogs);
    const rows = page.map((backlog) => backlogRow(backlog, queue.backlogs));
    if (rows.length > 0) show(body, table(COLUMNS, rows), links);
    else show(body, empty("No backlogs", "Each active node has one."));
  }

  return {
    element: card("Backlog", [], body),
    update(latest) {
      overview = latest;
      draw();
    },
  };
}
