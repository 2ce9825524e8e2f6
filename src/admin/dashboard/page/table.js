/** @import { ComponentChildren as Children } from "./ui.js" */
import { number } from "./format.js";
import { h, html, useState } from "./ui.js";

/** @typedef {Record<string, string>} Columns each heading, with the class in tables.css for its kind of column */

/** @param {{ columns: Columns, children: Children }} props */
export function Table({ columns, children }) {
  const headings = Object.entries(columns).map(
    ([text, kind]) => html`<th scope="col" class=${kind}><span>${text}</span></th>`,
  );
  return html`<table><thead><tr>${headings}</tr></thead><tbody>${children}</tbody></table>`;
}

/** @param {{ columns: Columns, cells: Children[] }} props */
export function Row({ columns, cells }) {
  return html`<tr>
    ${Object.entries(columns).map(([text, kind], at) => html`<td class=${kind} data-label=${text}>${cells[at]}</td>`)}
  </tr>`;
}

/**
 * @param {string} label
 * @param {string} subject completes the label for those who cannot see the row
 * @param {() => unknown} onClick
 */
export function rowButton(label, subject, onClick, isDestructive = false) {
  const look = isDestructive ? "destructive" : "";
  return html`<button type="button" class=${look} aria-label="${label} ${subject}" onClick=${onClick}>${label}</button>`;
}

/** @param {{ label: string, back: (() => void) | false, forth: (() => void) | false }} props */
export function PageLinks({ label, back, forth }) {
  if (!back && !forth) return null;
  // A button that is `disabled` would drop the focus at the last page.
  return html`<footer class="pager">
    <span>${label}</span>
    <button type="button" aria-disabled=${!back} onClick=${back}>Previous</button>
    <button type="button" aria-disabled=${!forth} onClick=${forth}>Next</button>
  </footer>`;
}

/**
 * Shows a long list a page at a time.
 * @template T
 * @param {T[]} items
 * @param {number} size
 * @param {string} [filter] when it changes, the list starts again at its first page
 */
export function usePager(items, size, filter = "") {
  const [place, setPlace] = useState({ start: 0, filter });
  const lastStart = Math.max(0, Math.ceil(items.length / size) - 1) * size;
  const start = place.filter === filter ? Math.min(place.start, lastStart) : 0;
  if (start !== place.start || filter !== place.filter) setPlace({ start, filter });
  const end = Math.min(start + size, items.length);
  const links = h(PageLinks, {
    label: `${number(start + 1)}–${number(end)} of ${number(items.length)}`,
    back: start > 0 && (() => setPlace({ start: start - size, filter })),
    forth: end < items.length && (() => setPlace({ start: end, filter })),
  });
  return { page: items.slice(start, end), links };
}
