/** @import { CounterHistory } from "./history.js" */
/** @import { Problem } from "./problems.js" */
/** @import { Panel } from "./widgets.js" */
import { el, show } from "./dom.js";
import { counted, moment, number, span } from "./format.js";
import { findProblems } from "./problems.js";
import { aside } from "./widgets.js";

const MOST_LISTED = 8;

/**
 * Is anything wrong, and since when.
 * @param {CounterHistory} history
 * @returns {Panel}
 */
export function statusPanel(history) {
  const headline = el("h2", { "aria-live": "polite" });
  const summary = el("p");
  const list = el("ul");
  const element = el("section", { "aria-label": "Status" }, el("header", {}, headline, summary), list);
  /** @type {Map<string, number>} */
  let noticed = new Map();

  /**
   * @param {Problem} problem
   * @param {number} now
   */
  function item({ key, level, title, detail, since }, now) {
    const time = since ? Date.parse(since) : (noticed.get(key) ?? now);
    const when = `${since ? "since" : "noticed"} ${moment(time, now)} · ${span(now - time)}`;
    const what = el("div", {}, el("strong", { class: `state ${level}` }, title), aside(detail));
    return el("li", { "data-key": key }, what, el("span", { class: "when" }, level === "past" ? "earlier" : when));
  }

  return {
    element,
    update(overview) {
      const now = Date.parse(overview.now);
      const problems = findProblems(overview, history);
      const current = problems.filter(({ level }) => level !== "past");
      noticed = new Map(current.map(({ key }) => [key, noticed.get(key) ?? now]));
      const nodes = overview.services.flatMap((service) => service.nodes);
      const serving = nodes.filter((node) => node.serving).length;
      const unlisted = problems.length - MOST_LISTED;

      element.className = `status ${current[0]?.level ?? "good"}`;
      document.title = `${current.length > 0 ? `(${current.length}) ` : ""}Waypost · ${overview.host}`;
      show(headline, current.length > 0 ? counted(current.length, "problem") : "All is well");
      show(summary, `${number(serving)} of ${counted(nodes.length, "node")} serving`);
      const items = problems.slice(0, MOST_LISTED).map((problem) => item(problem, now));
      show(list, ...items, unlisted > 0 && el("li", {}, aside(`and ${number(unlisted)} more`)));
    },
  };
}
