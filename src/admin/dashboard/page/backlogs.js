/** @import { Backlog, Entry } from "../shapes.ts" */
import { ask } from "./actions.js";
import { send } from "./api.js";
import { bytes, entries, number, perSecond, span } from "./format.js";
import { useOverview } from "./hooks.js";
import { resumeDiverged } from "./node-actions.js";
import { Row, rowButton, Table, usePager } from "./table.js";
import { h, html } from "./ui.js";
import { badge, Card, Empty, requestLine } from "./widgets.js";

const PAGE_SIZE = 25;
const COLUMNS = {
  "Waiting for": "subject",
  Delivery: "wide",
  "Next entry": "wide",
  Entries: "figure",
  Lag: "figure",
  Actions: "actions",
};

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
function deliveryCell({ depth, orphaned, stuck_on, eta_seconds, per_second }) {
  if (orphaned) return html`${badge("warn", "Kept")}<small>the node is no longer configured</small>`;
  if (stuck_on) return html`${badge("bad", "Stuck")}<small>${stuck_on}</small>`;
  if (eta_seconds === null) return depth > 0 ? badge("warn", "Behind") : badge("good", "Up to date");
  const outlook = `gone in about ${span(eta_seconds * 1000)}, at ${perSecond(per_second ?? 0)} a second`;
  return html`${badge("warn", "Draining")}<small>${outlook}</small>`;
}

/** @param {NonNullable<Backlog["diverged"]>} diverged */
function divergedCell({ method, path, status, other_status }) {
  return html`${badge("bad", "Diverged")}${requestLine({ method, target: path })}
    <small>answered ${status}, against ${other_status} elsewhere</small>`;
}

/**
 * @param {string} path
 * @param {string} name
 * @param {Entry} head
 */
function skip(path, name, head) {
  ask({
    title: "Skip this entry?",
    body: html`${requestLine(head)}<p>It moves to the dead letters, and ${name} goes on without it.</p>`,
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
    body: html`<p class="caution">${loss}</p>`,
    verb: "Discard",
    isDestructive: true,
    action: () => send(path, "DELETE"),
    done: "The backlog was discarded.",
  });
}

/** @param {{ backlog: Backlog, all: Backlog[] }} props */
function BacklogRow({ backlog, all }) {
  const { consumer, name, depth, head, orphaned, diverged } = backlog;
  const node = useOverview().services[0]?.nodes.find(({ server }) => server === consumer);
  const path = () => pathOf(backlog, all);
  const cells = [
    html`<strong>${name}</strong>${consumer.includes("/") && html`<small>${consumer}</small>`}`,
    [diverged && divergedCell(diverged), (!diverged || depth > 0) && deliveryCell(backlog)],
    head ? requestLine(head) : "–",
    html`${number(depth)}${depth > 0 && html`<small>${bytes(backlog.bytes)}</small>`}`,
    depth > 0 ? span(backlog.oldest_age_seconds * 1000) : "–",
    [
      diverged && node && rowButton("Resume", `reads from ${name}`, () => resumeDiverged(node)),
      head && !orphaned && rowButton("Skip", `the next entry for ${name}`, () => skip(path(), name, head)),
      depth > 0 && rowButton("Discard", `the backlog of ${name}`, () => discard(path(), name, depth), true),
    ],
  ];
  return h(Row, { columns: COLUMNS, cells });
}

/** @param {{ all: Backlog[] }} props */
function BacklogTable({ all }) {
  const { page, links } = usePager(all, PAGE_SIZE);
  if (page.length === 0) return html`<${Empty} title="No backlogs">Each active node has one.<//>`;
  const rows = page.map((backlog) => h(BacklogRow, { key: backlog.consumer, backlog, all }));
  return html`<${Table} columns=${COLUMNS}>${rows}<//>${links}`;
}

export function Backlogs() {
  const { queue } = useOverview();
  const body =
    queue === null || typeof queue === "string"
      ? html`<${Empty} title="The queue cannot be read">${queue}<//>`
      : h(BacklogTable, { all: queue.backlogs });
  return html`<${Card} title="Backlog">${body}<//>`;
}
