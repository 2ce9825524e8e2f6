/** @import { Entry, Explanation, Fate } from "../shapes.ts" */
/** @import { ComponentChildren as Children } from "./ui.js" */
import { ask } from "./actions.js";
import { read, send } from "./api.js";
import { counted, nameOf, percent } from "./format.js";
import { useOverview } from "./hooks.js";
import { rowButton } from "./table.js";
import { h, html, useRef, useState } from "./ui.js";
import { badge, Card, Fault, Field, Form, requestLine } from "./widgets.js";

const MOST_EXPLAINED = 50;

/**
 * A card with a form, and the answer under it.
 * @param {{ title: string, hint: string, verb: string, children: Children,
 *   findAnswer(values: Record<string, string>): Promise<Children> }} props
 */
function QuestionCard({ title, hint, verb, children, findAnswer }) {
  const [answer, setAnswer] = useState(html`<small>${hint}</small>`);
  const [isBusy, setBusy] = useState(false);
  const asked = useRef(0);
  /** @param {Record<string, string>} values */
  async function submit(values) {
    const turn = ++asked.current;
    setBusy(true);
    const found = await findAnswer(values).catch((error) => h(Fault, { error }));
    if (turn !== asked.current) return;
    // The key makes a screen reader announce even an answer that is the same as the last.
    setAnswer(html`<div key=${turn}>${found}</div>`);
    setBusy(false);
  }
  return html`<${Card} title=${title}>
    <${Form} class="question" onValues=${submit}>${children}<button class="primary">${verb}</button><//>
    <div class="answer" aria-live="polite" aria-busy=${isBusy}>${answer}</div>
  <//>`;
}

/** @param {Explanation} props */
function Explained({ service, client, outcome, location, nodes }) {
  if (outcome === "own route")
    return html`<strong>${badge("good", "Waypost answers it itself, with no redirect")}</strong>`;
  const chosen = nodes.filter(({ chance }) => chance > 0).length;
  const verdicts = {
    node: badge("good", `Goes to ${chosen > 1 ? `one of ${chosen} nodes` : "one node"}`),
    failback: badge("warn", "Goes to the failback"),
    "mirror list": badge("good", "Gets a mirror list"),
    "not found": badge("bad", "Gets 404: nothing can serve it"),
  };
  const items = nodes
    .toSorted((a, b) => b.chance - a.chance || Number(b.eligible) - Number(a.eligible))
    .slice(0, MOST_EXPLAINED)
    .map((node) => {
      const odds = node.chance > 0 ? percent(node.chance) : node.eligible ? "in reserve" : "not eligible";
      return html`<li><div>${nameOf(node)}<small>${node.reason}${node.notes && ` (${node.notes.join(", ")})`}</small></div><span class="when">${odds}</span></li>`;
    });
  const unlisted = nodes.length - items.length;
  return html`
    <strong>${verdicts[outcome]}</strong>
    <small>Service ${service}, client ${client.address}${client.country && ` (${client.country})`}</small>
    ${location && html`<code>${location}</code>`}
    <ul tabindex="0" aria-label="Reasons by node">${items}</ul>
    ${unlisted > 0 && html`<small>and ${counted(unlisted, "more node")}, which waypost explain lists</small>`}`;
}

export function Explain() {
  const [first] = useOverview().services;
  const example = `${!first || first.name === "default" ? "" : `/${first.name}`}/episode.mp3`;
  const hint = "See where a request would go now, and why. Nothing is counted.";
  /** @param {Record<string, string>} values */
  const findAnswer = async (values) => h(Explained, /** @type {Explanation} */ (await read("explain", values)));
  return html`<${QuestionCard} title="Explain a request" hint=${hint} verb="Explain" findAnswer=${findAnswer}>
    <${Field} label="URL or path" name="url" required placeholder=${example} />
    <${Field} label="Client address" name="from" placeholder="optional" />
  <//>`;
}

/**
 * @param {Entry} entry
 * @param {() => void} onDone
 */
function withdraw(entry, onDone) {
  ask({
    title: "Withdraw this request?",
    body: html`${requestLine(entry)}<p class="caution">It is erased, and no node will get it. This cannot be undone.</p>`,
    verb: "Withdraw",
    isDestructive: true,
    action: () => send(`entries/${encodeURIComponent(entry.id)}`, "DELETE").then(onDone),
    done: "The request was withdrawn.",
  });
}

/** @param {{ fate: Fate }} props */
function EntryFate({ fate }) {
  const { mode } = useOverview();
  const [isWithdrawn, setWithdrawn] = useState(false);
  if (isWithdrawn) return html`<strong>${badge("idle", "Withdrawn")}</strong>`;
  const withdrawal =
    fate.state === "queued" &&
    mode === "proxy" &&
    rowButton("Withdraw", `${fate.method} ${fate.target}`, () => withdraw(fate, () => setWithdrawn(true)), true);
  const verdicts = {
    delivered: badge("good", "Delivered"),
    queued: badge("warn", "Queued"),
    dead: badge("bad", "In the dead letters"),
  };
  return html`
    <strong>${verdicts[fate.state]}</strong>
    ${fate.state !== "delivered" && requestLine(fate)}
    ${fate.state === "dead" && html`<small>${fate.reason}</small>`}
    ${fate.state !== "dead" && fate.status !== null && html`<small>Answered with status ${fate.status}</small>`}
    ${fate.waiting_for.length > 0 && html`<small>Waiting for ${fate.waiting_for.join(", ")}</small>`}
    ${withdrawal && html`<p>${withdrawal}</p>`}`;
}

export function FindEntry() {
  const hint = "A client whose request was queued got an id. See what became of it.";
  /** @param {Record<string, string>} values */
  async function findAnswer({ entry = "" }) {
    /** @type {{ results: Fate[] }} */
    const { results } = await read(`entries/${encodeURIComponent(entry.trim())}`);
    return results.map((fate) => h(EntryFate, { fate }));
  }
  return html`<${QuestionCard} title="Find an entry" hint=${hint} verb="Find" findAnswer=${findAnswer}>
    <${Field} label="Entry id" name="entry" required pattern=${"\\s*[\\w\\-]+\\s*"} />
  <//>`;
}
