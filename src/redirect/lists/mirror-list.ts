import { checkDeadline } from "../../config/config.ts";
import { pathOf } from "../../http/url.ts";
import { badRequest, plainAnswer } from "../answers.ts";
import { baseOf, type Source, urlOn } from "../check/file-check.ts";
import type { Chooser } from "../chooser.ts";
import type { Route } from "../routing/route.ts";
import { decodeText, fileOf } from "../routing/target.ts";
import type { Visitor } from "../select/nearness.ts";

const MOST_MIRRORS = 50;
const PATIENCE = 1000;

interface Listing {
  target: string;
  sources: Source[];
  size?: number | undefined;
}

function json({ target, sources, size }: Listing): Response {
  const mirrors = sources.map((source) => ({
    url: urlOn(source, target),
    name: typeof source === "string" ? undefined : source.config.name,
  }));
  return plainAnswer(200, "application/json", JSON.stringify({ file: fileOf(target), size, mirrors }));
}

function xmlText(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll('"', "&quot;");
}

/** RFC 5854. The client saves the file under this name, so it must be no path, and hold only what XML allows. */
function metalink({ target, sources, size }: Listing): Response {
  const lastPart = decodeText(pathOf(target).split("/").at(-1) ?? "");
  const name = lastPart.replace(/[/\\:\p{Cc}\p{Noncharacter_Code_Point}]|^[.~]/gu, "_") || "download";
  const urls = sources.map((source, index) => `<url priority="${index + 1}">${xmlText(urlOn(source, target))}</url>`);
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
function txt({ target, sources }: Listing): Response {
  const lines = sources.map((source, index) => `${baseOf(source)}${target || `\tpriority:${index + 1}`}\n`);
  return plainAnswer(200, "text/plain", lines.join(""));
}

const FORMATS = new Map(Object.entries({ json, meta4: metalink, txt }));

async function listService(chooser: Chooser, { pool }: Route, visitor: Visitor): Promise<Listing> {
  const { failback } = pool.options;
  await chooser.firstPings(pool, checkDeadline(pool.options));
  const nodes = chooser.ranked(pool, visitor, MOST_MIRRORS);
  return { target: "", sources: nodes.length === 0 && failback ? [failback] : nodes };
}

/** Starts from the choice that a redirect would make, so that the two never disagree on whether a file can be had. */
async function listFile(chooser: Chooser, route: Route, visitor: Visitor, now: number): Promise<Listing> {
  const { pool, target } = route;
  const choice = await chooser.choose(route, visitor, now);
  if (typeof choice !== "object") return { target, sources: choice ? [choice] : [] };
  const nodes = [choice, ...chooser.ranked(pool, visitor, MOST_MIRRORS - 1, choice)];
  const verdicts = await chooser.survey(route, nodes, PATIENCE);
  const sizes = new Set(verdicts.flatMap((verdict) => verdict?.length ?? []));
  const sources = nodes.filter((_, index) => index === 0 || verdicts[index]?.finding === "has");
  return { target, sources, size: sizes.size === 1 ? [...sizes][0] : undefined };
}

type Writer = (listing: Listing) => Response;

/** The writer of the format that a request asks for, or why the request gets 400. */
export function writerFor(requestTarget: string, { target }: Route): Writer | string {
  const format = /[?&]format=([^&]*)/.exec(requestTarget)?.[1];
  const write = FORMATS.get(format?.toLowerCase() || (target ? "json" : "txt"));
  if (!write) return "format must be json, meta4 or txt.";
  return write === metalink && !target ? "A Metalink is for one file; name it with url=." : write;
}

/** The answer to `/api/v1/mirrors/<service>`; undefined when nothing can serve. */
export async function mirrorList(
  chooser: Chooser,
  { route, visitor, requestTarget }: { route: Route; visitor: Visitor; requestTarget: string },
  now: number,
): Promise<Response | undefined> {
  const namesFile = route.target !== "";
  const write = writerFor(requestTarget, route);
  if (typeof write === "string") return badRequest(write);
  const listing = await (namesFile ? listFile(chooser, route, visitor, now) : listService(chooser, route, visitor));
  return listing.sources.length > 0 ? write(listing) : undefined;
}
