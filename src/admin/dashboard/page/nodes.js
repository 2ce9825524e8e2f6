/** @import { Node, Service, Source } from "../shapes.ts" */
import { counted, moment, nameOf, number, percent, span } from "./format.js";
import { useOverview } from "./hooks.js";
import { addNode, drain, edit, remove, resume, reweigh } from "./node-actions.js";
import { Row, rowButton, Table, usePager } from "./table.js";
import { h, html, useState } from "./ui.js";
import { Bar, badge, Card, Empty, Input, useSelect, useServiceSelect } from "./widgets.js";

const PAGE_SIZE = 25;
const FEWEST_TO_FILTER = 6;
/** What a node's share is a share of. */
const SHARE_UNITS = { redirect: "request", proxy: "attempt", replicate: "read" };
const HEALTH_FILTERS = Object.entries({ "": "Any health", down: "Down", idle: "Not serving" });
const COLUMNS = {
  Node: "subject",
  Health: "wide",
  Ping: "figure",
  Weight: "figure",
  "Actual / configured share": "share",
  Actions: "actions",
};

/**
 * @param {Source & Pick<Node, "active" | "maintenance" | "weight">} node
 * @param {number} now
 */
function healthCell({ active, maintenance, weight, health, reason, since }, now) {
  if (!active) return html`${badge("idle", "Inactive")}<small>not pinged, and sent nothing</small>`;
  if (maintenance) return html`${badge("idle", "Drained")}<small>${health}: ${reason}</small>`;
  if (health === "unknown") return html`${badge("idle", "Waiting")}<small>${reason}</small>`;
  return html`
    ${health === "down" ? badge("bad", "Down") : badge(weight > 0 ? "good" : "idle", "Up")}
    <span class="when"> for ${span(now - Date.parse(since))}</span>
    <small>${health === "up" && weight === 0 ? "unused: its weight is 0" : reason}</small>`;
}

/** @param {Source} source */
function notesOf({ notes = [] }) {
  return (
    notes.length > 0 && html`<span class="notes">${notes.map((note) => html`<span class="note">${note}</span>`)}</span>`
  );
}

/** @param {Source} source */
function pingCell({ latency_ms, health }) {
  if (latency_ms === null || health !== "up") return "–";
  return `${latency_ms < 10 ? latency_ms.toFixed(1) : number(latency_ms)} ms`;
}

/** @param {{ node: Node, service: Service, actual: number | undefined, scale: number }} props */
function NodeRow({ node, service, actual, scale }) {
  const overview = useOverview();
  const subject = overview.services.length > 1 ? `${nameOf(node)} in ${service.name}` : nameOf(node);
  // One that is not current has its lag among its notes.
  const traits = [
    node.priority !== 0 && `priority ${node.priority}`,
    node.exclusive && "exclusive",
    node.partial && "partial",
    node.facts?.current && "current",
  ];
  const cells = [
    html`<strong>${nameOf(node)}</strong><small>${[node.server, ...traits].filter(Boolean).join(" · ")}</small>${notesOf(node)}`,
    healthCell(node, Date.parse(overview.now)),
    pingCell(node),
    node.weight,
    html`<div>
      ${h(Bar, { fraction: (actual ?? 0) * scale, mark: node.share * scale })}
      <span><b>${actual === undefined ? "–" : percent(actual)}</b> / ${percent(node.share)}</span>
    </div>`,
    [
      node.active && !node.maintenance
        ? rowButton("Drain", subject, () => drain(node, service))
        : rowButton("Resume", subject, () => resume(node, overview)),
      rowButton("Reweigh", subject, () => reweigh(node, service)),
      overview.mode === "redirect" && rowButton("Edit", subject, () => edit(node)),
      rowButton("Remove", subject, () => remove(node, service, overview), true),
    ],
  ];
  return h(Row, { columns: COLUMNS, cells });
}

/** @param {{ failback: Source }} props */
function FailbackRow({ failback }) {
  const now = Date.parse(useOverview().now);
  const cells = [
    html`<strong>Failback</strong><small>${failback.server}</small>${notesOf(failback)}`,
    healthCell({ ...failback, active: true, maintenance: false, weight: 1 }, now),
    pingCell(failback),
    "–",
    html`<small>what no node can serve</small>`,
  ];
  return h(Row, { columns: COLUMNS, cells });
}

/**
 * A service's heading, and the rows of those of its nodes that are on this page.
 * @param {{ service: Service, page: Node[] }} props
 */
function ServiceRows({ service, page }) {
  const { mode, now } = useOverview();
  const { name, nodes, failback, shared_since } = service;
  const shown = page.filter((node) => node.service === name);
  if (shown.length === 0) return null;
  const total = nodes.reduce((sum, node) => sum + node.shared, 0);
  /** @param {Node} node */
  const actual = (node) => (total > 0 ? node.shared / total : undefined);
  // Among many nodes every share is small, so the bars are drawn to the scale of the largest.
  const largest = Math.max(...nodes.map((node) => Math.max(node.share, actual(node) ?? 0)));
  const scale = largest > 0 && largest < 0.25 ? 0.8 / largest : 1;
  const serving = `${number(nodes.filter((node) => node.serving).length)} of ${number(nodes.length)} serving`;
  const basis = `${counted(total, SHARE_UNITS[mode])} since ${moment(Date.parse(shared_since), Date.parse(now))}`;
  return html`
    <tr class="group"><th colspan=${Object.keys(COLUMNS).length}>${name}<small> ${serving} · ${basis}</small></th></tr>
    ${shown.map((node) => h(NodeRow, { key: node.server, node, service, actual: actual(node), scale }))}
    ${failback && shown.at(-1) === nodes.at(-1) && h(FailbackRow, { failback })}`;
}

/** Rows keep their order whatever their health, so that none moves from under the pointer. */
export function Nodes() {
  const overview = useOverview();
  const [search, setSearch] = useState(/** @type {string | undefined} */ (undefined));
  const service = useServiceSelect("Service of the nodes");
  const health = useSelect("Health of the nodes", HEALTH_FILTERS);
  /** @param {Node} node */
  function matches(node) {
    if (service.value && node.service !== service.value) return false;
    if ((health.value === "down" && node.health !== "down") || (health.value === "idle" && node.serving)) return false;
    return `${node.name ?? ""} ${node.server}`.toLowerCase().includes(search?.trim().toLowerCase() ?? "");
  }
  const all = overview.services.flatMap(({ nodes }) => nodes);
  const { page, links } = usePager(all.filter(matches), PAGE_SIZE, [search, service.value, health.value].join());

  /** @param {{ currentTarget: HTMLInputElement }} event */
  const type = (event) => setSearch(event.currentTarget.value);
  // A short list needs no filters, but those in use stay when the list shrinks.
  const hasFilters = all.length >= FEWEST_TO_FILTER || search !== undefined || health.value !== "";
  const tools = html`
    ${hasFilters && html`<${Input} type="search" placeholder="Find a node" aria-label="Find a node" onInput=${type} />`}
    ${service.control}
    ${hasFilters && health.control}
    <button type="button" onClick=${() => addNode(overview, service.value)}>Add node</button>`;
  const rows = overview.services.map((each) => h(ServiceRows, { key: each.name, service: each, page }));
  const none =
    all.length > 0
      ? html`<${Empty} title="No node matches">Change the search or the filters.<//>`
      : html`<${Empty} title="No nodes">Add one here, or in the configuration file.<//>`;
  return html`<${Card} title="Nodes" tools=${tools}>
    ${page.length > 0 ? html`<${Table} columns=${COLUMNS}>${rows}<//>${links}` : none}
  <//>`;
}
