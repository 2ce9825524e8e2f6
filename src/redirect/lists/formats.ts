import type { ServiceOptions } from "../../config/options/index.ts";
import { pathOf } from "../../http/url.ts";
import { plainAnswer } from "../answers.ts";
import type { Download } from "../routing/download.ts";
import { decodeText, fileOf } from "../routing/target.ts";
import type { ListAnswer, Listing, ListRequest } from "./list-request.ts";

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

interface Format {
  answer(request: ListRequest): ListAnswer;
  /** Why a service does not offer it. */
  whyOff?(options: ServiceOptions): string | undefined;
  /** Why it cannot be given for this target. */
  whyNot?(target: string): string | undefined;
}

function ifAny(listing: Listing, write: (listing: Listing) => Response): Response | undefined {
  return listing.mirrors.length > 0 ? write(listing) : undefined;
}

const FORMATS = new Map(
  Object.entries<Format>({
    json: { answer: async (request) => ifAny(await request.listing(), json) },
    meta4: {
      answer: async (request) => ifAny(await request.listingWithHash(), metalink),
      whyNot: (target) => (target ? undefined : "A Metalink is for one file; name it with url=."),
    },
    txt: { answer: async (request) => ifAny(await request.listing(), txt) },
  }),
);

/** The format that a request asks for, or why the request gets 400. */
export function formatFor(requestTarget: string, { pool: { options }, target }: Download): Format | string {
  const name = /[?&]format=([^&]*)/.exec(requestTarget)?.[1];
  const format = FORMATS.get(name?.toLowerCase() || (target ? "json" : "txt"));
  if (format) return format.whyOff?.(options) ?? format.whyNot?.(target) ?? format;
  const names = [...FORMATS].filter(([, { whyOff }]) => !whyOff?.(options)).map(([each]) => each);
  return `format must be ${names.slice(0, -1).join(", ")} or ${names.at(-1)}.`;
}
