import { pathOf } from "../../http/url.ts";
import { plainAnswer } from "../answers.ts";
import { fileOf } from "../routing/target.ts";
import type { ListAnswer, Listing, ListRequest } from "./list-request.ts";
import { isFolder, savedName } from "./targets.ts";

const ARCH_LAYOUT = "/$repo/os/$arch";

function textOf(lines: string[]): Response {
  return plainAnswer(200, "text/plain", lines.map((line) => `${line}\n`).join(""));
}

function unlessEmpty(lines: string[]): Response | undefined {
  return lines.length > 0 ? textOf(lines) : undefined;
}

/** A folder is not looked for, since many servers refuse to list one. */
async function folderUrls(request: ListRequest, folder: string): Promise<string[]> {
  const { mirrors } = await request.about("").listing();
  return mirrors.map(({ source }) => source.server + folder);
}

export function json({ target, mirrors, size }: Listing): Response {
  const named = mirrors.map(({ source, url }) => ({ url, name: source.config.name }));
  return plainAnswer(200, "application/json", JSON.stringify({ file: fileOf(target), size, mirrors: named }));
}

/** apt shuffles mirrors that have no priority. */
export function txt({ target, mirrors }: Listing): Response {
  return textOf(mirrors.map(({ source, url }, index) => (target ? url : `${source.server}\tpriority:${index + 1}`)));
}

/** For `mirrorlist=` in dnf and zypper, which allow nothing after a URL. */
export async function urls(request: ListRequest): ListAnswer {
  const { target } = request.download;
  if (isFolder(target)) return unlessEmpty(await folderUrls(request, target));
  return unlessEmpty((await request.listing()).mirrors.map(({ url }) => url));
}

export async function pacman(request: ListRequest): ListAnswer {
  const layout = pathOf(request.download.target) || ARCH_LAYOUT;
  return unlessEmpty((await folderUrls(request, layout.replace(/\/$/, ""))).map((url) => `Server = ${url}`));
}

/** A line for `sha256sum --check`. */
export async function sha256(request: ListRequest): ListAnswer {
  const hash = await request.hash();
  if ("sha256" in hash) return textOf([`${hash.sha256}  ${savedName(request.download.target)}`]);
  const { reason, retryAfterMs } = hash;
  if (retryAfterMs === undefined) return plainAnswer(404, "text/plain", `${reason}\n`);
  return plainAnswer(503, "text/plain", `${reason}\n`, { "Retry-After": String(Math.ceil(retryAfterMs / 1000)) });
}
