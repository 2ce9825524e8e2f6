/** @import { Overview, Totals } from "../shapes.ts" */
/** @import { Tile } from "./widgets.js" */
import { Chart } from "./chart.js";
import { counted, number, percent, perSecond, span } from "./format.js";
import { useOverview } from "./hooks.js";
import { h, html } from "./ui.js";
import { Card, Empty, Tiles } from "./widgets.js";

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

/**
 * @param {Overview} overview
 * @returns {Tile[]}
 */
function figures({ mode, totals, services, queue, traffic }) {
  /** @type {(label: string, counter: keyof typeof traffic.recent) => Tile} */
  const rate = (label, counter) => {
    const { part, whole } = traffic.recent[counter];
    if (whole === 0) return [label, "–", "no requests yet"];
    return [label, percent(part / whole), `of ${counted(whole, "recent request")}`];
  };
  /** @type {Tile} */
  const requests = [
    "Requests a second",
    traffic.speed === null ? "–" : perSecond(traffic.speed),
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

/** @param {Overview} overview */
function TrafficChart({ mode, now, traffic: { points } }) {
  return h(Chart, {
    description: "Chart of requests a second",
    series: LINES[mode].map(([, label], index) => ({ label, colour: COLOURS[index] ?? "" })),
    formatX: (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB"),
    formatY: (rate) => `${perSecond(rate)}/s`,
    stepsX: [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800],
    rangeX: (first, last) => [Math.min(first, last - SHORTEST_AXIS_SECONDS), last],
    data: [
      points.map(({ ageMs }) => (Date.parse(now) - ageMs) / 1000),
      ...LINES[mode].map(([counter]) => points.map((point) => point[counter])),
    ],
  });
}

export function Traffic() {
  const overview = useOverview();
  const isQuiet = overview.totals.requests === 0 || overview.traffic.points.length === 0;
  const quiet = html`<${Empty} title="No traffic yet">The chart starts with the first request to the public port.<//>`;
  return html`<${Card} title="Traffic">
    ${h(Tiles, { tiles: figures(overview) })}${isQuiet ? quiet : h(TrafficChart, overview)}
  <//>`;
}
