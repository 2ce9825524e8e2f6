/** @import { Explanation, Fate } from "../shapes.ts" */
/** @import { Child } from "./dom.js" */
/** @import { Panel } from "./widgets.js" */
import { read } from "./api.js";
import { el } from "./dom.js";
import { counted, nameOf, percent } from "./format.js";
import { atMostEvery } from "./pace.js";
import { aside, card, fault, field, input, request, state } from "./widgets.js";

const MOST_EXPLAINED = 50;

/**
 * A card with a form, and the answer under it.
 * @param {{ title: string, hint: string, fields: Child[], verb: string }} form
 * @param {() => Promise<Child[]>} findAnswer
 */
function questionCard({ title, hint, fields, verb }, findAnswer) {
  const answer = el("div", { class: "answer", "aria-live": "polite" }, aside(hint));
  const asking = atMostEvery(0, async () => {
    answer.ariaBusy = "true";
    const children = await findAnswer().catch((error) => [fault(error)]);
    answer.replaceChildren(el("div", {}, ...children));
    answer.ariaBusy = "false";
  });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    void asking.now();
  };
  const form = el("form", { class: "question", onsubmit }, ...fields, el("button", { class: "primary" }, verb));
  return card(title, [], form, answer);
}

/** @param {Explanation} explanation */
function explained({ service, client, outcome, location, nodes }) {
  if (outcome === "own route") return [el("strong", {}, state("good", "Waypost answers it itself, with no redirect"))];
  const chosen = nodes.filter(({ chance }) => chance > 0).length;
  const verdicts = {
    node: state("good", `Goes to ${chosen > 1 ? `one of ${chosen} nodes` : "one node"}`),
    failback: state("warn", "Goes to the failback"),
    "mirror list": state("good", "Gets a mirror list"),
    "not found": state("bad", "Gets 404: nothing can serve it"),
  };
  const items = nodes
    .toSorted((a, b) => b.chance - a.chance || Number(b.eligible) - Number(a.eligible))
    .slice(0, MOST_EXPLAINED)
    .map((node) => {
      const odds = node.chance > 0 ? percent(node.chance) : node.eligible ? "in reserve" : "not eligible";
      return el("li", {}, el("div", {}, nameOf(node), aside(node.reason)), el("span", { class: "when" }, odds));
    });
  const unlisted = nodes.length - items.length;
  return [
    el("strong", {}, verdicts[outcome]),
    aside(`Service ${service}, client ${client.address}`, client.country && ` (${client.country})`),
    location && el("code", {}, location),
    el("ul", { tabindex: 0, "aria-label": "Reasons by node" }, ...items),
    unlisted > 0 && aside(`and ${counted(unlisted, "more node")}, which waypost explain lists`),
  ];
}

/** @returns {Panel} */
export function explainPanel() {
  const url = input({ required: true });
  const from = input({ placeholder: "optional" });
  const hint = "See where a request would go now, and why. Nothing is counted.";
  const fields = [field("URL or path", url), field("Client address", from)];
  return {
    element: questionCard({ title: "Explain a request", hint, fields, verb: "Explain" }, async () =>
      explained(await read("explain", { url: url.value, from: from.value })),
    ),
    update({ services: [first] }) {
      url.placeholder = `${!first || first.name === "default" ? "" : `/${first.name}`}/episode.mp3`;
    },
  };
}

/** @param {Fate} fate */
function described(fate) {
  const verdicts = {
    delivered: state("good", "Delivered"),
    queued: state("warn", "Queued"),
    dead: state("bad", "In the dead letters"),
  };
  return [
    el("strong", {}, verdicts[fate.state]),
    fate.state !== "delivered" && request(fate),
    fate.state === "dead" && aside(fate.reason),
    fate.waiting_for.length > 0 && aside(`Waiting for ${fate.waiting_for.join(", ")}`),
  ];
}

/** @returns {Panel} */
export function entryPanel() {
  const id = input({ required: true, pattern: "\\s*[\\w\\-]+\\s*" });
  const hint = "A client whose request was queued got an id. See what became of it.";
  const form = { title: "Find an entry", hint, fields: [field("Entry id", id)], verb: "Find" };
  return {
    element: questionCard(form, async () => {
      /** @type {{ results: Fate[] }} */
      const { results } = await read(`entries/${encodeURIComponent(id.value.trim())}`);
      return results.flatMap(described);
    }),
    update() {},
  };
}
