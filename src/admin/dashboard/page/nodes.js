/** @import { Node, Overview, Service } from "../shapes.ts" */
/** @import { Columns, Panel } from "./widgets.js" */
import { el, show } from "./dom.js";
import { counted, moment, nameOf, number, percent, span } from "./format.js";
import { addNode, drain, remove, resume, reweigh } from "./node-actions.js";
import {
  aside,
  bar,
  card,
  empty,
  input,
  listServices,
  Pager,
  row,
  rowButton,
  select,
  state,
  table,
} from "./widgets.js";

const PAGE = 25;
const FEWEST_TO_FILTER = 6;
const SHARED_OUT = { redirect: "request", proxy: "attempt", replicate: "read" };

/** @type {Columns} */
const COLUMNS = [
  ["Node", "subject"],
  ["Health", "wide"],
  ["Ping", "figure"],
  ["Weight", "figure"],
  ["Actual / configured share", "share"],
  ["Actions", "actions"],
];

/**
 * @param {Node} node
 * @param {number} now
 */
function healthCell({ active, maintenance, weight, health, reason, since }, now) {
  if (!active) return [state("idle", "Inactive"), aside("not pinged, and sent nothing")];
  if (maintenance) return [state("idle", "Drained"), aside(`${health}: ${reason}`)];
  if (health === "unknown") return [state("idle", "Waiting"), aside(reason)];
  const badge = health === "down" ? state("bad", "Down") : state(weight > 0 ? "good" : "idle", "Up");
  const lasting = el("span", { class: "when" }, ` for ${span(now - Date.parse(since))}`);
  return [badge, lasting, aside(health === "up" && weight === 0 ? "unused: its weight is 0" : reason)];
}

/** @param {Node} node */
function ping({ latency_ms, health }) {
  if (latency_ms === null || health !== "up") return "–";
  return `${latency_ms < 10 ? latency_ms.toFixed(1) : number(latency_ms)} ms`;
}

/**
 * A service's heading, and the rows of those of its nodes that are on this page.
 * @param {Service} service
 * @param {Node[]} nodes
 * @param {Overview} overview
 */
function serviceRows(service, nodes, overview) {
  const now = Date.parse(overview.now);
  const total = service.nodes.reduce((sum, node) => sum + node.shared, 0);
  /** @param {Node} node */
  const actual = (node) => (total > 0 ? node.shared / total : undefined);
  // Among many nodes every share is small, so the bars are drawn to the scale of the largest.
  const largest = Math.max(...service.nodes.map((node) => Math.max(node.share, actual(node) ?? 0)));
  const scale = largest > 0 && largest < 0.25 ? 0.8 / largest : 1;
  const serving = `${number(service.nodes.filter((node) => node.serving).length)} of ${number(service.nodes.length)} serving`;
  const basis = `${counted(total, SHARED_OUT[overview.mode])} since ${moment(Date.parse(service.shared_since), now)}`;
  const heading = el("th", { colspan: COLUMNS.length }, service.name, aside(` ${serving} · ${basis}`));
  const rows = nodes.map((node) => {
    const [name, share] = [nameOf(node), actual(node)];
    const subject = overview.services.length > 1 ? `${name} in ${service.name}` : name;
    const figures = [el("b", {}, share === undefined ? "–" : percent(share)), ` / ${percent(node.share)}`];
    return row(COLUMNS, `${service.name} ${node.server}`, [
      [el("strong", {}, name), aside(node.server, node.priority !== 0 && ` · priority ${node.priority}`)],
      healthCell(node, now),
      [ping(node)],
      [String(node.weight)],
      [el("div", {}, bar((share ?? 0) * scale, node.share * scale), el("span", {}, ...figures))],
      [
        node.active && !node.maintenance
          ? rowButton("Drain", subject, () => drain(node, service))
          : rowButton("Resume", subject, () => resume(node, overview)),
        rowButton("Reweigh", subject, () => reweigh(node, service)),
        rowButton("Remove", subject, () => remove(node, service, overview), true),
      ],
    ]);
  });
  return [el("tr", { class: "group", "data-key": service.name }, heading), ...rows];
}

/**
 * Rows keep their order whatever their health, so that none moves from under the pointer.
 * @param {Overview} overview
 * @returns {Panel}
 */
export function nodesPanel(overview) {
  const pager = new Pager(PAGE, draw);
  const body = el("div");
  const search = input({ type: "search", placeholder: "Find a node", "aria-label": "Find a node", oninput: refilter });
  const service = select("Service of the nodes", [], refilter);
  const health = select(
    "Health of the nodes",
    [
      ["", "Any health"],
      ["down", "Down"],
      ["idle", "Not serving"],
    ],
    refilter,
  );
  const add = el("button", { type: "button", onclick: () => addNode(overview, service.value) }, "Add node");

  function refilter() {
    pager.start = 0;
    draw();
  }

  /** @param {Node} node */
  function matches(node) {
    if (service.value && node.service !== service.value) return false;
    if ((health.value === "down" && node.health !== "down") || (health.value === "idle" && node.serving)) return false;
    return `${node.name ?? ""} ${node.server}`.toLowerCase().includes(search.value.trim().toLowerCase());
  }

  function draw() {
    const all = overview.services.flatMap(({ nodes }) => nodes);
    const { page, links } = pager.cut(all.filter(matches));
    const isShort = all.length < FEWEST_TO_FILTER && !search.value && !health.value;
    for (const filter of [search, health]) filter.hidden = isShort && filter !== document.activeElement;
    const rows = overview.services.flatMap((each) => {
      const nodes = page.filter((node) => node.service === each.name);
      return nodes.length > 0 ? serviceRows(each, nodes, overview) : [];
    });
    if (rows.length > 0) show(body, table(COLUMNS, rows), links);
    else if (all.length > 0) show(body, empty("No node matches", "Change the search or the filters."));
    else show(body, empty("No nodes", "Add one here, or in the configuration file."));
  }

  return {
    element: card("Nodes", [search, service, health, add], body),
    update(latest) {
      overview = latest;
      listServices(service, overview);
      draw();
    },
  };
}
