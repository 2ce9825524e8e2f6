/** @import { Node, Overview, Service } from "../shapes.ts" */
import { act, ask } from "./actions.js";
import { send } from "./api.js";
import { el, show } from "./dom.js";
import { counted, nameOf } from "./format.js";
import { field, input, options } from "./widgets.js";

const ONLY_NEW_WRITES = "It gets only the writes that come from now on, so copy the data to it first.";

/**
 * One host and port may stand for several nodes, so the service and the URL are always named.
 * @param {Pick<Node, "host" | "port" | "service" | "server">} node
 */
function pathOf({ host, port, service, server }) {
  return `nodes/${encodeURIComponent(host)}/${port}?${new URLSearchParams({ service, server })}`;
}

/**
 * @param {Node} node
 * @param {Service} service
 */
function lastNodeWarning(node, { name, nodes }) {
  const isLast = node.serving && nodes.filter(({ serving }) => serving).length === 1;
  return isLast && el("p", { class: "caution" }, `It is the only node of ${name} that is serving.`);
}

/** @param {number} value */
function weightInput(value) {
  return input({ type: "number", min: 0, step: "any", required: true, value });
}

/**
 * @param {Node} node
 * @param {Service} service
 */
export function drain(node, service) {
  const action = () => send(pathOf(node), "PUT", { maintenance: true });
  const done = `${nameOf(node)} is drained.`;
  const warning = lastNodeWarning(node, service);
  if (!warning) return act(action, done);
  const body = [el("p", {}, "It gets no requests until it is resumed."), warning];
  return ask({ title: `Drain ${nameOf(node)}?`, body, verb: "Drain", isDestructive: true, action, done });
}

/**
 * @param {Node} node
 * @param {Overview} overview
 */
export function resume(node, { mode }) {
  const action = () => send(pathOf(node), "PUT", { maintenance: false, active: true });
  const done = `${nameOf(node)} is resumed.`;
  if (node.active || mode !== "replicate") return act(action, done);
  const body = [el("p", {}, `No writes were kept for it while it was inactive. ${ONLY_NEW_WRITES}`)];
  return ask({ title: `Resume ${nameOf(node)}?`, body, verb: "Resume", action, done });
}

/**
 * @param {Node} node
 * @param {Service} service
 */
export function reweigh(node, service) {
  const weight = weightInput(node.weight);
  const caution = el("div", { "aria-live": "polite" });
  weight.addEventListener("input", () => show(caution, weight.valueAsNumber === 0 && lastNodeWarning(node, service)));
  ask({
    title: `Reweigh ${nameOf(node)}`,
    body: [
      el("p", {}, "Nodes share requests in proportion to their weights. At 0 it gets none."),
      field("Weight", weight),
      caution,
    ],
    verb: "Save",
    action: () => send(pathOf(node), "PUT", { weight: weight.valueAsNumber }),
    done: `${nameOf(node)} has its new weight.`,
  });
  weight.select();
}

/**
 * @param {Node} node
 * @param {Service} service
 * @param {Overview} overview
 */
export function remove(node, service, { mode }) {
  const waiting = node.backlog ? `, now ${counted(node.backlog, "write")},` : "";
  ask({
    title: `Remove ${nameOf(node)}?`,
    body: [
      el("p", {}, `${node.server} leaves ${node.service}, and its settings are lost. To pause it, drain it instead.`),
      mode === "replicate" &&
        el("p", { class: "caution" }, `Its backlog${waiting} is discarded, and it gets no later writes.`),
      lastNodeWarning(node, service),
    ],
    verb: "Remove",
    isDestructive: true,
    action: () => send(pathOf(node), "DELETE"),
    done: `${nameOf(node)} was removed.`,
  });
}

/**
 * @param {Overview} overview
 * @param {string} likelyService
 */
export function addNode({ mode, services }, likelyService) {
  const address = input({ type: "url", required: true, placeholder: "https://mirror.example/media" });
  const name = input({});
  const weight = weightInput(1);
  const service = el("select", {}, ...options(services.map(({ name }) => [name])));
  if (likelyService) service.value = likelyService;

  async function action() {
    const url = new URL(address.value);
    if (!/^https?:$/.test(url.protocol) || url.username || url.password)
      throw new Error("The base URL must start with http:// or https://, and hold no user or password.");
    const server = url.href.replace(/\/+$/, "");
    // The API would take this for a change to that node.
    if (services.some(({ nodes }) => nodes.some((node) => node.service === service.value && node.server === server)))
      throw new Error(`${server} is already a node of ${service.value}.`);
    const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
    const fields = { server, name: name.value.trim(), weight: weight.valueAsNumber };
    await send(pathOf({ host: url.hostname, port, service: service.value, server }), "PUT", fields);
  }

  const body = [
    mode === "replicate" && el("p", { class: "caution" }, ONLY_NEW_WRITES),
    field("Base URL", address),
    services.length > 1 && field("Service", service),
    field("Name (optional)", name),
    field("Weight", weight),
  ];
  ask({ title: "Add a node", body, verb: "Add", action, done: "The node was added." });
}
