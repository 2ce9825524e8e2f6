import { createHash } from "node:crypto";
import { html, raw } from "hono/html";
import { DEFAULT_SERVICE } from "../../../config/config.ts";
import { lagInWords } from "../../../pool/freshness.ts";
import { counted } from "../../../status/wording.ts";
import type { MirrorReport, MirrorState, Report } from "./report.ts";
import { STYLE } from "./style.ts";

type Markup = ReturnType<typeof html>;

interface Column {
  heading: string;
  name: string;
  /** Null for a mirror with nothing to show. A column in which no mirror has anything is left out. */
  cell(mirror: MirrorReport): Markup | string | null;
}

export const PAGE_POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${createHash("sha256").update(STYLE).digest("base64")}'`,
  // For the empty icon, which keeps a browser from asking the mirrors for one.
  "img-src data:",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join("; ");

const STATES: Record<MirrorState, string> = { up: "Up", behind: "Behind", down: "Down", maintenance: "Maintenance" };
const MOST_COUNTRIES = 4;
const SIZE_UNITS = ["KiB", "MiB", "GiB", "TiB"];

/** `bdi` keeps a right-to-left name from reordering its neighbours. */
function linked(text: string, url: string | null): Markup {
  return url === null ? html`<bdi>${text}</bdi>` : html`<a href="${url}"><bdi>${text}</bdi></a>`;
}

function countries({ country }: MirrorReport): string | null {
  const more = country.length > MOST_COUNTRIES ? ` +${country.length - MOST_COUNTRIES}` : "";
  return country.slice(0, MOST_COUNTRIES).join(", ") + more || null;
}

function sponsor({ sponsor: name, sponsor_url: url }: MirrorReport): Markup | null {
  if (name === null) return url === null ? null : linked(new URL(url).host, url);
  return linked(name, url);
}

function lag({ current, lag_seconds: seconds }: MirrorReport): string | null {
  if (current === null) return null;
  if (seconds === null) return "unknown";
  return current || seconds === 0 ? "none" : lagInWords(seconds * 1000);
}

function bar(share: number | null): string {
  if (share === null) return "<i></i>";
  return `<i class=${share >= 0.999 ? "f" : share >= 0.9 ? "m" : "l"}></i>`;
}

function week({ availability, history }: MirrorReport): Markup {
  const figure = availability === null ? "–" : `${Number((availability * 100).toFixed(2))}%`;
  return html`<div><span class="bars" aria-hidden="true">${raw(history.map(bar).join(""))}</span><span>${figure}</span></div>`;
}

const COLUMNS: Column[] = [
  { heading: "State", name: "state", cell: ({ state }) => html`<b class="${state}">${STATES[state]}</b>` },
  { heading: "Lag", name: "lag", cell: lag },
  { heading: "Country", name: "country", cell: countries },
  { heading: "Sponsor", name: "sponsor", cell: sponsor },
  { heading: "Availability, last 7 days", name: "week", cell: week },
];

function row(mirror: MirrorReport, columns: readonly Column[]): Markup {
  const { name, url, file_url: link = url } = mirror;
  const cells = columns.map((column) => html`<td class="${column.name}">${column.cell(mirror)}</td>`);
  return html`<tr><th scope="row">${linked(name ?? new URL(url).host, link)}<small>${url}</small></th>${cells}</tr>\n`;
}

function table(mirrors: readonly MirrorReport[]): Markup {
  const columns = COLUMNS.filter(({ cell }) => mirrors.some((mirror) => cell(mirror) !== null));
  const headings = columns.map(({ heading }) => html`<th scope="col">${heading}</th>`);
  return html`<table><thead><tr><th scope="col">Mirror</th>${headings}</tr></thead>
<tbody>${mirrors.map((mirror) => row(mirror, columns))}</tbody></table>`;
}

function sizeInWords(bytes: number): string {
  const power = SIZE_UNITS.findLastIndex((_, index) => bytes >= 1024 ** (index + 1));
  const exact = counted(bytes, "byte");
  return power < 0 ? exact : `${(bytes / 1024 ** (power + 1)).toFixed(1)} ${SIZE_UNITS[power]} (${exact})`;
}

function fileFacts({ file, size, sha256 }: Report): Markup {
  return html`<dl><dt>File</dt><dd><code>${file}</code></dd>
${typeof size === "number" && html`<dt>Size</dt><dd>${sizeInWords(size)}</dd>`}
${sha256 && html`<dt>SHA-256</dt><dd><code>${sha256}</code></dd>`}</dl>`;
}

function summary({ file, checked, mirrors }: Report): string {
  if (file !== undefined) {
    if (mirrors.length === 0) return "No mirror can serve this file.";
    if (!checked) return `${counted(mirrors.length, "mirror")} should have this file; that is not checked.`;
    return `${counted(mirrors.length, "mirror has", "mirrors have")} this file.`;
  }
  const count = (wanted: string): number => mirrors.filter(({ state }) => state === wanted).length;
  const others = Object.entries({ behind: "behind", down: "down", maintenance: "in maintenance" })
    .filter(([state]) => count(state) > 0)
    .map(([state, words]) => ` · ${count(state)} ${words}`);
  return `${count("up")} of ${counted(mirrors.length, "mirror")} up${others.join("")}`;
}

/** `target` is the file's, or empty. Links are relative, so that the page works under a proxy's prefix. */
export async function renderPage(report: Report, target: string): Promise<string> {
  const { service, time, mirrors } = report;
  const title = service === DEFAULT_SERVICE ? "Mirrors" : `Mirrors of ${service}`;
  const isOfFile = target !== "";
  const page = await html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
${isOfFile && html`<meta name="robots" content="noindex, nofollow">`}
<title>${title}</title><link rel="icon" href="data:,"><style>${raw(STYLE)}</style></head>
<body><header><div><h1>${title}</h1><p>${summary(report)}${isOfFile && html` <a href="?format=html">All mirrors</a>`}</p></div>
<form role="search"><input type="hidden" name="format" value="html">
<input name="url" required aria-label="Path of a file" placeholder="Path of a file"><button>Find mirrors</button></form></header>
<main>${isOfFile && fileFacts(report)}${mirrors.length > 0 && table(mirrors)}</main>
<footer>As of <time datetime="${time}">${time.slice(0, 16).replace("T", " ")} UTC</time>.
${mirrors.length > 0 && "Each bar is six hours; a grey one was not observed."}
<a href="?format=status${isOfFile && `&url=${encodeURIComponent(target)}`}">JSON</a></footer></body></html>
`;
  return String(page);
}
