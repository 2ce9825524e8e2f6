/** @import { Lacking } from "../shapes.ts" */
import { read } from "./api.js";
import { counted, nameOf, span } from "./format.js";
import { useLoaded, useOverview } from "./hooks.js";
import { usePager } from "./table.js";
import { h, html } from "./ui.js";
import { Card, Empty, Fault } from "./widgets.js";

const PAGE_SIZE = 6;
const FRESH_MS = 5000;
const MOST_PREVIEWED = 3;

/** @param {Lacking} props */
function NodeFiles({ service, server, files }) {
  const { services, now } = useOverview();
  const node = services.find(({ name }) => name === service)?.nodes.find((node) => node.server === server);
  const names = files.slice(0, MOST_PREVIEWED).map(({ file }) => file);
  const items = files.map(({ file, reason, at }) => {
    const age = span(Date.parse(now) - Date.parse(at));
    return html`<li><code>${file || "/"}</code><small>${reason} · ${age} ago</small></li>`;
  });
  return html`<details>
    <summary>
      <strong>${nameOf(node ?? { server })}${services.length > 1 && ` in ${service}`}</strong>
      <small> lacks ${counted(files.length, "file")}</small>
      <span class="clipped">${names.sort().join(", ")}${files.length > MOST_PREVIEWED && ", …"}</span>
    </summary>
    <ul>${items}</ul>
  </details>`;
}

/** Only what has been checked can be vouched for. */
function NoneListed() {
  const nodes = useOverview().services.flatMap((service) => (service.checks_files ? service.nodes : []));
  const found = nodes.reduce((sum, { checks }) => sum + (checks?.found ?? 0), 0);
  const notFound = nodes.reduce((sum, { checks }) => sum + (checks?.not_found ?? 0), 0);
  if (found + notFound === 0)
    return html`<${Empty} title="No file has been checked yet">A node is asked for a file when a client wants it.<//>`;
  if (found === 0)
    return html`<${Empty} title="No file has been found">
      ${counted(notFound, "check")} found nothing on any node. Are the paths in their URLs right?
    <//>`;
  const unproven = nodes.filter(({ serving, checks }) => serving && checks?.found === 0).length;
  return html`<${Empty} title="Nothing is missing among the files checked">
    In ${counted(found + notFound, "check")}, no node lacked a file that another had.
    ${unproven > 0 && ` ${counted(unproven, "node")} of ${nodes.length} had no file found yet.`}
  <//>`;
}

function MissingList() {
  const { data, error } = useLoaded(() => /** @type {Promise<{ results: Lacking[] }>} */ (read("missing")), FRESH_MS);
  const { page, links } = usePager(data?.results ?? [], PAGE_SIZE);
  if (!data) return error !== undefined && h(Fault, { error });
  if (page.length === 0) return h(NoneListed, null);
  return html`${page.map((lacking) => h(NodeFiles, { key: `${lacking.service} ${lacking.server}`, ...lacking }))}${links}`;
}

/** The files that each node was lately found to lack. */
export function MissingFiles() {
  const isChecking = useOverview().services.some((service) => service.checks_files);
  const advice = html`<${Empty} title="Files are not being checked">
    Set <code>--check-files</code> or <code>--failback</code> to skip a node that lacks a file.
  <//>`;
  return html`<${Card} title="Missing files">${isChecking ? h(MissingList, null) : advice}<//>`;
}
