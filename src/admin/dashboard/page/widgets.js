/** @import { Attributes, Child } from "./dom.js" */
/** @import { Overview } from "../shapes.ts" */
import { el, show, svg } from "./dom.js";
import { messageOf, number } from "./format.js";

/** @typedef {{ element: HTMLElement, update(overview: Overview): void }} Panel */

/**
 * @param {string} title
 * @param {Child[]} tools
 * @param {Child[]} body
 */
export function card(title, tools, ...body) {
  const heading = el("header", {}, el("h2", {}, title), el("div", { class: "tools" }, ...tools));
  return el("section", { class: "card", "aria-label": title, tabindex: -1 }, heading, ...body);
}

/**
 * @param {string} title
 * @param {Child[]} advice
 */
export function empty(title, ...advice) {
  return el("div", { class: "empty" }, el("strong", {}, title), el("p", {}, ...advice));
}

/** @param {unknown} error */
export function fault(error) {
  return el("p", { class: "fault", role: "alert" }, messageOf(error));
}

/**
 * @param {"good" | "warn" | "bad" | "idle"} tone
 * @param {string} text
 */
export function state(tone, text) {
  return el("span", { class: `state ${tone}` }, text);
}

/** @param {Child[]} children */
export function aside(...children) {
  return el("small", {}, ...children);
}

/** @param {{ method: string, target: string }} entry */
export function request({ method, target }) {
  return el("code", { class: "clamped", title: target }, el("b", {}, method), ` ${target}`);
}

/**
 * @param {string} label
 * @param {string} subject completes the label for those who cannot see the row
 * @param {() => unknown} onclick
 */
export function rowButton(label, subject, onclick, isDestructive = false) {
  const attributes = { type: "button", class: isDestructive && "destructive", "aria-label": `${label} ${subject}` };
  return el("button", { ...attributes, onclick }, label);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function field(label, control) {
  return el("label", { class: "field" }, el("span", {}, label), control);
}

/** @param {Attributes} attributes */
export function input(attributes) {
  return el("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/** @param {string[][]} choices each a value and its label */
export function options(choices) {
  return choices.map(([value, label]) => el("option", { value, "data-key": value }, label ?? value));
}

/**
 * @param {string} label
 * @param {string[][]} choices
 * @param {() => unknown} onchange
 */
export function select(label, choices, onchange) {
  return el("select", { "aria-label": label, onchange }, ...options(choices));
}

/**
 * Keeps a `select` listing the services, and out of sight while there is only one.
 * @param {HTMLSelectElement} control
 * @param {Overview} overview
 */
export function listServices(control, { services }) {
  control.hidden = services.length < 2;
  show(control, ...options([["", "All services"], ...services.map(({ name }) => [name])]));
}

/**
 * @param {number} fraction
 * @param {number} [mark] where a tick shows what was expected
 */
export function bar(fraction, mark = undefined) {
  return svg(
    "svg",
    { class: "bar", "aria-hidden": "true" },
    svg("rect", { class: "track", y: 3, width: "100%", height: 6, rx: 3 }),
    svg("rect", { class: "value", y: 3, width: `${fraction * 100}%`, height: 6, rx: 3 }),
    mark !== undefined && svg("rect", { class: "mark", x: `${mark * 100}%`, width: 2, height: 12, rx: 1 }),
  );
}

/** @typedef {[heading: string, kind: string][]} Columns each kind is a class in tables.css */

/**
 * @param {Columns} columns
 * @param {Child[]} rows
 */
export function table(columns, rows) {
  const headings = columns.map(([text, kind]) => el("th", { scope: "col", class: kind }, el("span", {}, text)));
  return el("table", {}, el("thead", {}, el("tr", {}, ...headings)), el("tbody", {}, ...rows));
}

/**
 * @param {Columns} columns
 * @param {string} key
 * @param {Child[][]} cells
 */
export function row(columns, key, cells) {
  const filled = columns.map(([text, kind], at) => el("td", { class: kind, "data-label": text }, ...(cells[at] ?? [])));
  return el("tr", { "data-key": key }, ...filled);
}

/**
 * @param {string} label
 * @param {(() => unknown) | false} back
 * @param {(() => unknown) | false} forth
 */
export function pageLinks(label, back, forth) {
  /** @type {(text: string, go: typeof back) => HTMLElement} */
  // A button that is `disabled` would drop the focus at the last page.
  const button = (text, go) => el("button", { type: "button", "aria-disabled": String(!go), onclick: go }, text);
  if (!back && !forth) return undefined;
  return el("footer", { class: "pager" }, el("span", {}, label), button("Previous", back), button("Next", forth));
}

/** Shows a long list a page at a time. */
export class Pager {
  start = 0;

  /**
   * @param {number} size
   * @param {() => void} redraw
   */
  constructor(size, redraw) {
    this.size = size;
    this.redraw = redraw;
  }

  /**
   * @template T
   * @param {T[]} items
   */
  cut(items) {
    const { size } = this;
    this.start = Math.min(this.start, Math.max(0, Math.ceil(items.length / size) - 1) * size);
    const end = Math.min(this.start + size, items.length);
    /** @param {number} step */
    const turn = (step) => () => {
      this.start += step;
      this.redraw();
    };
    const label = `${number(this.start + 1)}–${number(end)} of ${number(items.length)}`;
    const links = pageLinks(label, this.start > 0 && turn(-size), end < items.length && turn(size));
    return { page: items.slice(this.start, end), links };
  }
}
