import { checkDeadline } from "../../config/config.ts";
import { Node } from "../../pool/node.ts";
import { badRequest } from "../answers.ts";
import type { Chooser } from "../chooser.ts";
import type { ClientTraits } from "../client.ts";
import type { Download } from "../routing/download.ts";
import { formatFor, type Listing } from "./formats.ts";

const MOST_MIRRORS = 50;
const SILENT_MIRROR_WAIT_MS = 1000;

async function listService(chooser: Chooser, download: Download, client: ClientTraits): Promise<Listing> {
  const { failback, options } = download.pool;
  await chooser.firstPings(download, client, checkDeadline(options));
  const nodes = chooser.ranked(download, client, MOST_MIRRORS);
  return { target: "", sources: nodes.length === 0 && failback ? [failback] : nodes };
}

/** Starts from the choice that a redirect would make, so that the two never disagree on whether a file can be had. */
async function listFile(chooser: Chooser, download: Download, client: ClientTraits, now: number): Promise<Listing> {
  const { target } = download;
  const choice = await chooser.choose(download, client, now);
  if (!(choice instanceof Node)) return { target, sources: choice ? [choice] : [] };
  const nodes = [choice, ...chooser.ranked(download, client, MOST_MIRRORS - 1, choice)];
  const verdicts = await chooser.survey(download, nodes, SILENT_MIRROR_WAIT_MS);
  const sizes = new Set(verdicts.flatMap((verdict) => verdict?.length ?? []));
  const sources = nodes.filter((_, index) => index === 0 || verdicts[index]?.finding === "has");
  return { target, sources, size: sizes.size === 1 ? [...sizes][0] : undefined };
}

/** The answer to `/api/v1/mirrors/<service>`; undefined when nothing can serve. */
export async function mirrorList(
  chooser: Chooser,
  { download, client, requestTarget }: { download: Download; client: ClientTraits; requestTarget: string },
  now: number,
): Promise<Response | undefined> {
  const format = formatFor(requestTarget, download);
  if (typeof format === "string") return badRequest(format);
  const namesFile = download.target !== "";
  const listing = await (namesFile ? listFile(chooser, download, client, now) : listService(chooser, download, client));
  return listing.sources.length > 0 ? format(listing) : undefined;
}
