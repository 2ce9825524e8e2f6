/** @import { Problem } from "../shapes.ts" */
import { counted, moment, number, span } from "./format.js";
import { useOverview } from "./hooks.js";
import { h, html } from "./ui.js";

const MOST_LISTED = 8;

/** @param {{ level: string, title: string, detail: string, when: string }} props */
function Item({ level, title, detail, when }) {
  return html`<li>
    <div><strong class="state ${level}">${title}</strong><small>${detail}</small></div>
    <span class="when">${when}</span>
  </li>`;
}

/**
 * @param {Problem} problem
 * @param {number} now
 */
function ageOf({ since, noticed }, now) {
  const time = Date.parse(since);
  return `${noticed ? "noticed" : "since"} ${moment(time, now)} · ${span(now - time)}`;
}

/** Is anything wrong, and since when. */
export function Status() {
  const { problems, past_losses, services, now } = useOverview();
  const nodes = services.flatMap((service) => service.nodes);
  const items = [
    ...problems.map((problem) => h(Item, { ...problem, when: ageOf(problem, Date.parse(now)) })),
    ...past_losses.map((loss) => h(Item, { ...loss, level: "past", when: "earlier" })),
  ];
  const unlisted = items.length - MOST_LISTED;
  return html`<section class="status ${problems[0]?.level ?? "good"}" aria-label="Status">
    <header>
      <h2 aria-live="polite">${problems.length > 0 ? counted(problems.length, "problem") : "All is well"}</h2>
      <p>${number(nodes.filter((node) => node.serving).length)} of ${counted(nodes.length, "node")} serving</p>
    </header>
    <ul>
      ${items.slice(0, MOST_LISTED)}
      ${unlisted > 0 && html`<li><small>and ${number(unlisted)} more</small></li>`}
    </ul>
  </section>`;
}
