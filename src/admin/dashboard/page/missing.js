/** @import { Lacking, Overview } from "../shapes.ts" */
/** @import { Panel } from "./widgets.js" */
import { read } from "./api.js";
import { el, show } from "./dom.js";
import { counted, nameOf, span } from "./format.js";
import { atMostEvery } from "./pace.js";
import { aside, card, empty, fault, Pager } from "./widgets.js";

const PAGE = 6;
const FEW_FILES = 3;

/**
 * The files that each node was lately found to lack.
 * @param {Overview} overview
 * @returns {Panel}
 */
export function missingPanel(overview) {
  const body = el("div");
  const pager = new Pager(PAGE, draw);
  /** @type {Lacking[]} */
  let lacking = [];

  const loading = atMostEvery(5000, async () => {
    try {
      lacking = /** @type {{ results: Lacking[] }} */ (await read("missing")).results;
      draw();
    } catch (error) {
      show(body, fault(error));
    }
  });

  /** @param {Lacking} lack */
  function disclosure({ service, server, files }) {
    const { services, now } = overview;
    const node = services.find(({ name }) => name === service)?.nodes.find((node) => node.server === server);
    const name = nameOf(node ?? { server }) + (services.length > 1 ? ` in ${service}` : "");
    const items = files.map(({ file, reason, at }) =>
      el("li", {}, el("code", {}, file || "/"), aside(`${reason} · ${span(Date.parse(now) - Date.parse(at))} ago`)),
    );
    const count = aside(` lacks ${counted(files.length, "file")}`);
    const names = files.slice(0, FEW_FILES).map(({ file }) => file);
    const preview = el("span", { class: "clipped" }, names.sort().join(", "), files.length > FEW_FILES && ", …");
    const summary = el("summary", {}, el("strong", {}, name), count, preview);
    return el("details", { "data-key": `${service} ${server}` }, summary, el("ul", {}, ...items));
  }

  function draw() {
    const { page, links } = pager.cut(lacking);
    if (page.length > 0) show(body, ...page.map(disclosure), links);
    else show(body, empty("Nothing is missing", "No node has lacked a file that another has."));
  }

  return {
    element: card("Missing files", [], body),
    update(latest) {
      overview = latest;
      if (overview.services.some((service) => service.checks_files)) return loading.ifDue();
      const flags = [el("code", {}, "--check-files"), " or ", el("code", {}, "--failback")];
      show(body, empty("Files are not being checked", "Set ", ...flags, " to skip a node that lacks a file."));
    },
  };
}
