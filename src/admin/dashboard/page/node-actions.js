/** @import { MirrorSettings, Node, Overview, Service } from "../shapes.ts" */
import { act, ask, showFailure } from "./actions.js";
import { read, send } from "./api.js";
import { counted, nameOf } from "./format.js";
import { MirrorFields, mirrorPatch } from "./mirror-fields.js";
import { h, html, useState } from "./ui.js";
import { Field } from "./widgets.js";

const ONLY_NEW_WRITES = "It gets only the writes that come from now on, so copy the data to it first.";
const WEIGHT_FIELD = { label: "Weight", name: "weight", type: "number", min: 0, step: "any", required: true };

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
  return isLast && html`<p class="caution">It is the only node of ${name} that is serving.</p>`;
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
  const body = html`<p>It gets no requests until it is resumed.</p>${warning}`;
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
  const body = html`<p>No writes were kept for it while it was inactive. ${ONLY_NEW_WRITES}</p>`;
  return ask({ title: `Resume ${nameOf(node)}?`, body, verb: "Resume", action, done });
}

/** @param {Node} node */
export function resumeDiverged(node) {
  ask({
    title: `Resume ${nameOf(node)}?`,
    body: html`<p class="caution">It will serve reads again. Copy the data of a healthy node to it first.</p>`,
    verb: "Resume",
    isDestructive: true,
    action: () => send(pathOf(node), "PUT", { maintenance: false }),
    done: `${nameOf(node)} is resumed.`,
  });
}

/** @param {{ node: Node, service: Service }} props */
function WeightFields({ node, service }) {
  const [isZero, setZero] = useState(false);
  /** @param {{ currentTarget: HTMLInputElement }} event */
  const watch = (event) => setZero(event.currentTarget.valueAsNumber === 0);
  return html`
    <p>Nodes share requests in proportion to their weights. At 0 it gets none.</p>
    <${Field} ...${WEIGHT_FIELD} defaultValue=${node.weight} onInput=${watch} />
    <div aria-live="polite">${isZero && lastNodeWarning(node, service)}</div>`;
}

/**
 * @param {Node} node
 * @param {Service} service
 */
export function reweigh(node, service) {
  ask({
    title: `Reweigh ${nameOf(node)}`,
    body: h(WeightFields, { node, service }),
    verb: "Save",
    action: ({ weight }) => send(pathOf(node), "PUT", { weight: Number(weight) }),
    done: `${nameOf(node)} has its new weight.`,
  });
}

/** @param {Node} node */
export async function edit(node) {
  // The overview leaves out the lists of networks.
  /** @type {{ results: MirrorSettings[] } | void} */
  const answer = await read(pathOf(node)).catch(showFailure);
  if (!answer) return;
  ask({
    title: `Edit ${nameOf(node)}`,
    body: h(MirrorFields, { node: answer.results[0] }),
    verb: "Save",
    action: (values) => send(pathOf(node), "PUT", mirrorPatch(values)),
    done: `${nameOf(node)} was changed.`,
  });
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
    body: html`
      <p>${node.server} leaves ${node.service}, and its settings are lost. To pause it, drain it instead.</p>
      ${mode === "replicate" && html`<p class="caution">Its backlog${waiting} is discarded, and it gets no later writes.</p>`}
      ${lastNodeWarning(node, service)}`,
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
  /** @param {Record<string, string>} values */
  async function action({ address = "", service = services[0]?.name ?? "", name = "", weight, ...rest }) {
    const url = new URL(address);
    if (!/^https?:$/.test(url.protocol) || url.username || url.password)
      throw new Error("The base URL must start with http:// or https://, and hold no user or password.");
    const server = url.href.replace(/\/+$/, "");
    // The API would take this for a change to that node.
    if (services.some(({ nodes }) => nodes.some((node) => node.service === service && node.server === server)))
      throw new Error(`${server} is already a node of ${service}.`);
    const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
    const fields = { server, name: name.trim(), weight: Number(weight), ...(mode === "redirect" && mirrorPatch(rest)) };
    await send(pathOf({ host: url.hostname, port, service, server }), "PUT", fields);
  }

  const choices = services.map(
    ({ name }) => html`<option value=${name} defaultSelected=${name === likelyService}>${name}</option>`,
  );
  const choice = html`<label class="field"><span>Service</span><select name="service">${choices}</select></label>`;
  const body = html`
    ${mode === "replicate" && html`<p class="caution">${ONLY_NEW_WRITES}</p>`}
    <${Field} label="Base URL" name="address" type="url" required placeholder="https://mirror.example/media" />
    ${services.length > 1 && choice}
    <${Field} label="Name (optional)" name="name" />
    <${Field} ...${WEIGHT_FIELD} defaultValue="1" />
    ${mode === "redirect" && html`<details class="more"><summary>Clients, URLs and sponsor</summary><div><${MirrorFields} /></div></details>`}`;
  ask({ title: "Add a node", body, verb: "Add", action, done: "The node was added." });
}
