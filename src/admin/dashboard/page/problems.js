/** @import { Backlog, Overview, Service, Totals } from "../shapes.ts" */
/** @import { Counter, CounterHistory } from "./history.js" */
import { counted, entries, nameOf, percent } from "./format.js";

/**
 * @typedef {object} Problem
 * @property {string} key the same for as long as it lasts
 * @property {"bad" | "warn" | "past"} level `past` has not happened again while this page watched
 * @property {string} title
 * @property {string} detail
 * @property {string | null} [since] where the server knows it
 */

const HIGH_RATE = 0.1;
const MOST_NAMED = 3;
const LONG_WAIT_SECONDS = 30;

/** @type {[counter: keyof Totals, level: "bad" | "warn", title: string, thing: string, advice: string][]} */
const LOSSES = [
  ["no_room", "bad", "The queue refused requests", "request", "The log says which limit was reached."],
  ["turned_away", "warn", "Requests got 429", "request", "More were in flight than --max-concurrent."],
  ["stats_lost", "warn", "Stats were dropped", "record", "The --stats receiver refused them, or fell behind."],
  ["counts_lost", "warn", "Redirects went uncounted", "redirect", "The download figures are too low."],
  ["stale_reads", "warn", "Reads were stale", "read", "No node that had every write was up."],
];

/**
 * @param {Service} service
 * @param {Overview} overview
 * @returns {Generator<Problem>}
 */
function* nodeProblems({ name, nodes, has_failback }, { mode, services }) {
  const down = nodes.filter((node) => node.active && !node.maintenance && node.health === "down");
  const times = down.map(({ since }) => since).sort();
  const isStarting = nodes.some((node) => node.active && node.health === "unknown");
  if (!isStarting && !nodes.some(({ serving }) => serving)) {
    const redirects = has_failback ? "Only the failback is left." : "Requests get 404.";
    const detail = mode === "redirect" ? redirects : "What can be queued is queued; other requests may fail.";
    const since = down.length === nodes.length ? times.at(-1) : null;
    yield { key: `service ${name}`, level: "bad", title: `No node of ${name} is serving`, detail, since };
  }
  if (down.length > MOST_NAMED) {
    const title = `${counted(down.length, "node")} of ${name} are down`;
    const detail = `${down.slice(0, MOST_NAMED).map(nameOf).join(", ")} and more.`;
    yield { key: `down ${name}`, level: "warn", title, detail, since: times[0] };
    return;
  }
  for (const node of down) {
    const title = `${nameOf(node)} is down${services.length > 1 ? ` in ${name}` : ""}`;
    yield { key: `down ${name} ${node.server}`, level: "warn", title, detail: node.reason, since: node.since };
  }
}

/**
 * @param {Overview} overview
 * @returns {Generator<Problem>}
 */
function* referenceProblems({ services }) {
  for (const { name, reference_fault: fault } of services) {
    if (!fault) continue;
    const [title, detail] = [`Sizes are not compared in ${name}`, `A cut copy may be served: ${fault.reason}.`];
    yield { key: `reference ${name}`, level: "warn", title, detail, since: fault.since };
  }
}

/**
 * @param {Overview} overview
 * @param {CounterHistory} history
 * @returns {Generator<Problem>}
 */
function* highRates({ mode, services }, history) {
  /** @type {[part: Counter, whole: Counter, title: string, fate: string][]} */
  const rates = mode === "redirect" ? [] : [["server_errors", "requests", "Many requests fail", "got a 5xx status"]];
  for (const { name } of mode === "redirect" ? services : []) {
    rates.push([`failbacks ${name}`, `requests ${name}`, `High failback rate in ${name}`, "went to the failback"]);
    rates.push([`unserved ${name}`, `requests ${name}`, `Many requests to ${name} get 404`, "found no node"]);
  }
  for (const [part, whole, title, fate] of rates) {
    const { value, isRecent, isSound } = history.fraction(part, whole);
    const detail = `${percent(value)} of ${isRecent ? "recent requests" : "requests since the start"} ${fate}.`;
    if (isSound && value >= HIGH_RATE) yield { key: part, level: "warn", title, detail };
  }
}

/**
 * @param {Overview} overview
 * @param {CounterHistory} history
 * @returns {Generator<Problem>}
 */
function* losses({ totals, counting }, history) {
  for (const [key, level, title, thing, advice] of LOSSES) {
    const detail = `${counted(totals[key], thing)} since the start. ${advice}`;
    if (totals[key] > 0) yield { key, level: history.recent(key) > 0 ? level : "past", title, detail };
  }
  // Unlike the others, this does not heal with time.
  if (totals.divergences > 0) {
    const detail = `They answered ${counted(totals.divergences, "write")} differently. The log has details.`;
    yield { key: "divergences", level: "warn", title: "Nodes have diverged", detail };
  }
  if (counting === "failing") {
    const detail = "Redirects go on. The log says why.";
    yield { key: "counting", level: "warn", title: "Download counts cannot be stored", detail };
  }
}

/**
 * @param {Backlog} backlog
 * @param {Overview} overview
 */
export function consumerName({ consumer }, { mode, services }) {
  if (mode === "proxy" && !consumer.includes("/")) return "the cluster";
  return nameOf(services[0]?.nodes.find(({ server }) => server === consumer) ?? { server: consumer });
}

/**
 * @param {Overview} overview
 * @returns {Generator<Problem>}
 */
function* queueProblems(overview) {
  const { queue, nats_down } = overview;
  if (nats_down) {
    const detail = "Nothing can be shared through it until it is back.";
    yield { key: "nats", level: "bad", title: "NATS is unreachable", detail };
  } else if (typeof queue === "string") {
    yield { key: "queue", level: "bad", title: "The queue cannot be read", detail: queue };
  }
  if (queue === null || typeof queue === "string") return;
  for (const backlog of queue.backlogs.filter(({ depth }) => depth > 0)) {
    const name = consumerName(backlog, overview);
    const common = { key: `backlog ${backlog.consumer}`, since: backlog.head?.accepted_at };
    const waiting = `${entries(backlog.depth)} waiting`;
    if (backlog.orphaned) {
      const detail = `${waiting}, and it grows with each write. Put the node back, or discard the backlog.`;
      yield { ...common, level: "warn", title: `A backlog is kept for ${name}, which is no longer configured`, detail };
    } else if (backlog.stuck_on) {
      yield {
        ...common,
        level: "warn",
        title: `Delivery to ${name} is stuck`,
        detail: `${waiting}: ${backlog.stuck_on}`,
      };
    } else if (backlog.oldest_age_seconds >= LONG_WAIT_SECONDS) {
      yield { ...common, level: "warn", title: `Delivery to ${name} is behind`, detail: `${waiting}.` };
    }
  }
  if (queue.dead_letters > 0) {
    const [title, detail] = [counted(queue.dead_letters, "dead letter"), "Kept until replayed or deleted."];
    yield { key: "dead letters", level: "warn", title, detail, since: queue.first_died_at };
  }
}

/**
 * All that is wrong, the worst first.
 * @param {Overview} overview
 * @param {CounterHistory} history
 */
export function findProblems(overview, history) {
  const all = [
    ...overview.services.flatMap((service) => [...nodeProblems(service, overview)]),
    ...referenceProblems(overview),
    ...queueProblems(overview),
    ...highRates(overview, history),
    ...losses(overview, history),
  ];
  return ["bad", "warn", "past"].flatMap((level) => all.filter((problem) => problem.level === level));
}
