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

function MissingList() {
  const { data, error } = useLoaded(() => /** @type {Promise<{ results: Lacking[] }>} */ (read("missing")), FRESH_MS);
  const { page, links } = usePager(data?.results ?? [], PAGE_SIZE);
  if (!data) return error !== undefined && h(Fault, { error });
  if (page.length === 0)
    return html`<${Empty} title="Nothing is missing">No node has lacked a file that another has.<//>`;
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
