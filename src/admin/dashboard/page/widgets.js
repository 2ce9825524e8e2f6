/** @import { ComponentChildren as Children } from "./ui.js" */
import { messageOf } from "./format.js";
import { useOverview } from "./hooks.js";
import { html, useState } from "./ui.js";

/** @param {{ title: string, note?: Children, tools?: Children, children: Children }} props */
export function Card({ title, note, tools, children }) {
  return html`<section class="card" aria-label=${title} tabindex="-1">
    <header><div><h2>${title}</h2>${note && html`<small>${note}</small>`}</div><div class="tools">${tools}</div></header>
    <div>${children}</div>
  </section>`;
}

/** @typedef {[label: string, value: string, note: string]} Tile */

/** @param {{ tiles: Tile[] }} props */
export function Tiles({ tiles }) {
  return html`<dl class="figures">
    ${tiles.map(([label, value, note]) => html`<div><dt>${label}</dt><dd>${value}<small>${note}</small></dd></div>`)}
  </dl>`;
}

/** @param {{ title: string, children: Children }} props */
export function Empty({ title, children }) {
  return html`<div class="empty"><strong>${title}</strong><p>${children}</p></div>`;
}

/** @param {{ error: unknown }} props */
export function Fault({ error }) {
  return html`<p class="fault" role="alert">${messageOf(error)}</p>`;
}

/**
 * A word with a coloured dot.
 * @param {"good" | "warn" | "bad" | "idle"} tone
 * @param {string} text
 */
export function badge(tone, text) {
  return html`<span class="state ${tone}">${text}</span>`;
}

/** @param {{ method: string, target: string }} entry */
export function requestLine({ method, target }) {
  return html`<code class="clamped" title=${target}><b>${method}</b> ${target}</code>`;
}

/** @param {{ fraction: number, mark?: number }} props `mark` is where a tick shows what was expected */
export function Bar({ fraction, mark }) {
  return html`<svg class="bar" aria-hidden="true">
    <rect class="track" y="3" width="100%" height="6" rx="3" />
    <rect class="value" y="3" width="${fraction * 100}%" height="6" rx="3" />
    ${mark !== undefined && html`<rect class="mark" x="${mark * 100}%" width="2" height="12" rx="1" />`}
  </svg>`;
}

/** @param {{ onValues(values: Record<string, string>): unknown }} props `onValues` gets the fields by name */
export function Form({ onValues, ...attributes }) {
  /** @param {SubmitEvent & { currentTarget: HTMLFormElement }} event */
  function submit(event) {
    event.preventDefault();
    onValues(Object.fromEntries([...new FormData(event.currentTarget)].map(([name, value]) => [name, String(value)])));
  }
  return html`<form onSubmit=${submit} ...${attributes} />`;
}

/** @param {object} attributes */
export function Input(attributes) {
  return html`<input autocomplete="off" autocapitalize="off" spellcheck=${false} ...${attributes} />`;
}

/** @param {{ label: string }} props the others are the input's */
export function Field({ label, ...attributes }) {
  return html`<label class="field"><span>${label}</span><${Input} ...${attributes} /></label>`;
}

/**
 * The chosen value, and the `select` that changes it. While that is not among the choices, it is the first.
 * @param {string} label
 * @param {Iterable<[value: string, text: string]>} choices
 */
export function useSelect(label, choices, initial = "") {
  const [chosen, choose] = useState(initial);
  const texts = new Map(choices);
  const value = texts.has(chosen) ? chosen : ([...texts.keys()][0] ?? "");
  /** @param {{ currentTarget: HTMLSelectElement }} event */
  const change = (event) => choose(event.currentTarget.value);
  const control = html`<select aria-label=${label} value=${value} onChange=${change}>
    ${[...texts].map(([key, text]) => html`<option key=${key} value=${key}>${text}</option>`)}
  </select>`;
  return { value, control: texts.size > 1 && control };
}

/**
 * A choice of one service, or of all as "". There is no control while there is only one service.
 * @param {string} label
 */
export function useServiceSelect(label, initial = "") {
  const { services } = useOverview();
  const choices = new Map([["", "All services"]]);
  if (services.length > 1) for (const { name } of services) choices.set(name, name);
  return useSelect(label, choices, initial);
}
