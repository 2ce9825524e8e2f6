import type { Source } from "../../pool/source.ts";
import { plainAnswer } from "../answers.ts";
import type { FileHash } from "../hashes/file-hash.ts";
import type { Download } from "../routing/download.ts";
import type { ListAnswer, Listing, ListRequest } from "./list-request.ts";
import { isFolder, savedName } from "./targets.ts";

const REPOMD = "/repodata/repomd.xml";
const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';
/** dnf matches the prefix `mm0` as it is spelled. */
const VERSION_3 =
  ' version="3.0" type="dynamic" xmlns="http://www.metalinker.org/" xmlns:mm0="http://fedorahosted.org/mirrormanager"';

function xmlText(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll('"', "&quot;");
}

function element(name: string, children: string[], attributes = ""): string[] {
  return [`<${name}${attributes}>`, ...children.map((line) => `  ${line}`), `</${name}>`];
}

function documentOf(type: string, root: string[]): Response {
  return plainAnswer(200, type, [DECLARATION, ...root, ""].join("\n"));
}

function fileElement(target: string, children: string[]): string[] {
  return element("file", children, ` name="${xmlText(savedName(target))}"`);
}

/** RFC 5854. */
export function metalink4({ target, mirrors, size, sha256 }: Listing): Response {
  const file = fileElement(target, [
    ...(size === undefined ? [] : [`<size>${size}</size>`]),
    ...(sha256 === undefined ? [] : [`<hash type="sha-256">${sha256}</hash>`]),
    ...mirrors.map(({ url }, index) => `<url priority="${index + 1}">${xmlText(url)}</url>`),
  ]);
  return documentOf("application/metalink4+xml", element("metalink", file, ' xmlns="urn:ietf:params:xml:ns:metalink"'));
}

function versionLines({ modifiedAt, size, sha256 }: FileHash): string[] {
  return [
    `<mm0:timestamp>${Math.floor(modifiedAt / 1000)}</mm0:timestamp>`,
    `<size>${size}</size>`,
    ...element("verification", [`<hash type="sha256">${sha256}</hash>`]),
  ];
}

function urlLine({ source, url }: { source: Source; url: string }, index: number): string {
  const protocol = source.origin.secure ? "https" : "http";
  const country = source.config.country?.[0];
  const location = country === undefined ? "" : ` location="${xmlText(country)}"`;
  return `<url protocol="${protocol}" type="${protocol}"${location} preference="${100 - index}">${xmlText(url)}</url>`;
}

/**
 * The client refuses a copy whose hash is not listed. So when the file is newer than any mirror was seen to have it, as
 * just after a release, the failback comes after them.
 */
function withFailback(
  { pool, target }: Download,
  { mirrors, modifiedAt }: Listing,
  hash: FileHash,
): Listing["mirrors"] {
  const { failback, options } = pool;
  const mayAllBeOld = modifiedAt === undefined ? options.trustTrace : modifiedAt < hash.modifiedAt;
  if (!failback || !mayAllBeOld || mirrors.some(({ source }) => source === failback)) return mirrors;
  return [...mirrors, { source: failback, url: failback.urlOf(target) }];
}

/** For `metalink=` in dnf and zypper. A folder stands for its repository's repomd.xml. */
export async function metalink3(asked: ListRequest): ListAnswer {
  const named = asked.download.target;
  const request = isFolder(named) ? asked.about(named.replace(/\/$/, "") + REPOMD) : asked;
  const { download } = request;
  const listing = await request.listing();
  if (listing.mirrors.length === 0) return undefined;
  // With no hash the list still works, so that the mirrors outlive the reference.
  const hash = await request.hash();
  const earlier = "sha256" in hash ? await request.earlierHashes() : [];
  const alternates = earlier.flatMap((each) => element("mm0:alternate", versionLines(each)));
  const mirrors = ("sha256" in hash ? withFailback(download, listing, hash) : listing.mirrors).filter(
    // The client cuts repomd.xml off each URL and adds other paths, which cannot work before a query.
    ({ source }) => source.config.query === undefined || !download.target.endsWith(REPOMD),
  );
  if (mirrors.length === 0) return undefined;
  const file = fileElement(download.target, [
    ...("sha256" in hash ? versionLines(hash) : []),
    ...(alternates.length > 0 ? element("mm0:alternates", alternates) : []),
    ...element("resources", mirrors.map(urlLine)),
  ]);
  return documentOf("application/metalink+xml", element("metalink", element("files", file), VERSION_3));
}
