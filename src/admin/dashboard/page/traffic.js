/** @import { Overview, Totals } from "../shapes.ts" */
import { Chart } from "./chart.js";
import { counted, number, percent, perSecond, span } from "./format.js";
import { CounterHistory } from "./history.js";
import { useOverview } from "./hooks.js";
import { h, html, useState } from "./ui.js";
import { Card, Empty } from "./widgets.js";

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
    const { value, of, isRecent } = history.share(counter);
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
    const hasFailback = services.some((service) => service.failback);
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
  // Every backlog is a tail of the same log, so the longest one is the number of entries that wait.
  const depth = Math.max(0, ...queue.backlogs.map(({ depth }) => depth));
  const age = Math.max(0, ...queue.backlogs.map(({ oldest_age_seconds }) => oldest_age_seconds));
  return [
    requests,
    errors,
    ["Backlog", number(depth), depth > 0 ? `the oldest is ${span(age * 1000)} old` : "nothing is waiting"],
    ["Dead letters", number(queue.dead_letters), queue.dead_letters > 0 ? "to replay or delete" : "none are kept"],
  ];
}

/** @param {{ mode: Overview["mode"], history: CounterHistory }} props */
function TrafficChart({ mode, history }) {
  return h(Chart, {
    description: "Chart of requests a second",
    series: LINES[mode].map(([, label], index) => ({ label, colour: COLOURS[index] ?? "" })),
    formatX: (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB"),
    formatY: (rate) => `${perSecond(rate)}/s`,
    stepsX: [5, 10, 15, 30, 60, 120, 300],
    rangeX: (first, last) => [Math.min(first, last - SHORTEST_AXIS_SECONDS), last],
    data: [history.readings.map(({ at }) => at / 1000), ...LINES[mode].map(([counter]) => history.rates(counter))],
  });
}

export function Traffic() {
  const overview = useOverview();
  const [history] = useState(() => new CounterHistory());
  history.add(overview);
  const tiles = figures(overview, history).map(
    ([label, value, note]) => html`<div><dt>${label}</dt><dd>${value}<small>${note}</small></dd></div>`,
  );
  const quiet = html`<${Empty} title="No traffic yet">The chart starts with the first request to the public port.<//>`;
  return html`<${Card} title="Traffic">
    <dl class="figures">${tiles}</dl>
    ${overview.totals.requests === 0 ? quiet : h(TrafficChart, { mode: overview.mode, history })}
  <//>`;
}
