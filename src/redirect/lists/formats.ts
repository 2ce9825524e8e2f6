import { pathOf } from "../../http/url.ts";
import type { Source } from "../../pool/source.ts";
import { plainAnswer } from "../answers.ts";
import type { Download } from "../routing/download.ts";
import { decodeText, fileOf } from "../routing/target.ts";

/** The mirrors that can serve `target`, best first. An empty target stands for the whole service. */
export interface Listing {
  target: string;
  mirrors: { source: Source; url: string }[];
  size?: number | undefined;
}

function json({ target, mirrors, size }: Listing): Response {
  const named = mirrors.map(({ source, url }) => ({ url, name: source.config.name }));
  return plainAnswer(200, "application/json", JSON.stringify({ file: fileOf(target), size, mirrors: named }));
}

function xmlText(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll('"', "&quot;");
}

/** RFC 5854. The client saves the file under this name, so it must be no path, and hold only what XML allows. */
function metalink({ target, mirrors, size }: Listing): Response {
  const lastPart = decodeText(pathOf(target).split("/").at(-1) ?? "");
  const name = lastPart.replace(/[/\\:\p{Cc}\p{Noncharacter_Code_Point}]|^[.~]/gu, "_") || "download";
  const urls = mirrors.map(({ url }, index) => `<url priority="${index + 1}">${xmlText(url)}</url>`);
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<metalink xmlns="urn:ietf:params:xml:ns:metalink">',
    `  <file name="${xmlText(name)}">`,
    ...[...(size === undefined ? [] : [`<size>${size}</size>`]), ...urls].map((line) => `    ${line}`),
    "  </file>",
    "</metalink>\n",
  ];
  return plainAnswer(200, "application/metalink4+xml", lines.join("\n"));
}

/** apt shuffles mirrors that have no priority. */
function txt({ target, mirrors }: Listing): Response {
  const lines = mirrors.map(
    ({ source, url }, index) => `${target ? url : `${source.server}\tpriority:${index + 1}`}\n`,
  );
  return plainAnswer(200, "text/plain", lines.join(""));
}

const FORMATS = new Map(Object.entries({ json, meta4: metalink, txt }));

type Format = (listing: Listing) => Response;

/** The format that a request asks for, or why the request gets 400. */
export function formatFor(requestTarget: string, { target }: Download): Format | string {
  const name = /[?&]format=([^&]*)/.exec(requestTarget)?.[1];
  const format = FORMATS.get(name?.toLowerCase() || (target ? "json" : "txt"));
  if (!format) return "format must be json, meta4 or txt.";
  return format === metalink && !target ? "A Metalink is for one file; name it with url=." : format;
}
