/** @import { Overview, Totals } from "../shapes.ts" */
/** @import { CounterHistory } from "./history.js" */
/** @import { Panel } from "./widgets.js" */
import { chart } from "./chart.js";
import { el, show } from "./dom.js";
import { counted, number, percent, perSecond, span } from "./format.js";
import { aside, card, empty } from "./widgets.js";

const SHORTEST_AXIS_SECONDS = 30;

/** @type {Record<Overview["mode"], [counter: keyof Totals, label: string][]>} */
const LINES = {
  redirect: [
    ["requests", "All"],
    ["failbacks", "Failback"],
    ["unserved", "Not served"],
  ],
  proxy: [
    ["requests", "All"],
    ["queued", "Queued"],
    ["server_errors", "5xx"],
  ],
  replicate: [
    ["requests", "All"],
    ["queued", "Writes"],
    ["server_errors", "5xx"],
  ],
};
const COLOURS = ["--accent", "--second", "--bad"];

/** @typedef {[label: string, value: string, note: string]} Figure */

/**
 * @param {Overview} overview
 * @param {CounterHistory} history
 * @returns {Figure[]}
 */
function figures({ mode, totals, services, queue }, history) {
  /** @type {(label: string, counter: keyof Totals) => Figure} */
  const rate = (label, counter) => {
    const { value, of, isRecent } = history.fraction(counter, "requests");
    const note = `of ${counted(of, isRecent ? "recent request" : "request")}`;
    return of > 0 ? [label, percent(value), note] : [label, "–", "no requests yet"];
  };
  const speed = history.perSecond("requests");
  /** @type {Figure} */
  const requests = [
    "Requests a second",
    speed === undefined ? "–" : perSecond(speed),
    `${number(totals.requests)} since the start`,
  ];
  if (mode === "redirect") {
    const hasFailback = services.some((service) => service.has_failback);
    const pings = services.flatMap(({ nodes }) =>
      nodes.flatMap((node) => (node.serving && node.latency_ms !== null ? [node.latency_ms] : [])),
    );
    const slowest = pings.length > 0 ? `${number(Math.max(1, ...pings))} ms` : "–";
    return [
      requests,
      hasFailback ? rate("Failback rate", "failbacks") : ["Failback rate", "–", "no --failback is set"],
      rate("Not served", "unserved"),
      ["Slowest ping", slowest, "among serving nodes"],
    ];
  }
  const errors = rate("Answered 5xx", "server_errors");
  if (queue === null || typeof queue === "string")
    return [requests, errors, ["Backlog", "–", "unknown"], ["Dead letters", "–", "unknown"]];
  // The backlogs are ends of one log, so the longest holds all the others.
  const depth = Math.max(0, ...queue.backlogs.map(({ depth }) => depth));
  const age = Math.max(0, ...queue.backlogs.map(({ oldest_age_seconds }) => oldest_age_seconds));
  return [
    requests,
    errors,
    ["Backlog", number(depth), depth > 0 ? `the oldest is ${span(age * 1000)} old` : "nothing is waiting"],
    ["Dead letters", number(queue.dead_letters), queue.dead_letters > 0 ? "to replay or delete" : "none are kept"],
  ];
}

/**
 * @param {Overview["mode"]} mode
 * @param {CounterHistory} history
 * @returns {Panel}
 */
export function trafficPanel(mode, history) {
  const lines = LINES[mode];
  const plot = chart({
    description: "Chart of requests a second",
    series: lines.map(([, label], index) => ({ label, colour: COLOURS[index] ?? "" })),
    formatX: (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB"),
    formatY: (rate) => `${perSecond(rate)}/s`,
    stepsX: [5, 10, 15, 30, 60, 120, 300],
    rangeX: (first, last) => [Math.min(first, last - SHORTEST_AXIS_SECONDS), last],
  });
  const list = el("dl", { class: "figures" });
  const notice = el("div");
  return {
    element: card("Traffic", [], list, notice, plot.element),
    update(overview) {
      /** @param {Figure} figure */
      const tile = ([label, value, note]) => el("div", {}, el("dt", {}, label), el("dd", {}, value, aside(note)));
      show(list, ...figures(overview, history).map(tile));
      const isQuiet = overview.totals.requests === 0;
      plot.element.hidden = isQuiet;
      show(notice, isQuiet && empty("No traffic yet", "The chart starts with the first request to the public port."));
      if (isQuiet) return;
      const { steps } = history;
      const [first] = steps;
      // The first rate is drawn from the start of its step, so that one step makes a line.
      const points = first ? [first, ...steps] : [];
      const times = [first?.from ?? Date.parse(overview.now), ...steps.map(({ to }) => to)].map((ms) => ms / 1000);
      const rates = lines.map(([counter]) =>
        first ? points.map(({ from, to, growth }) => ((growth.get(counter) ?? 0) * 1000) / (to - from)) : [null],
      );
      plot.draw([times, ...rates]);
    },
  };
}
