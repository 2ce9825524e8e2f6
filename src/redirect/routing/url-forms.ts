import { DEFAULT_SERVICE } from "../../config/config.ts";
import type { Pools } from "../../pool/pools.ts";
import { Download } from "./download.ts";
import { decodeText, targetFromPath, targetFromQueryValue } from "./target.ts";

// From a request's path and query to a service and a file, for each form of URL in app.ts. They work on the text as it
// was sent, since a router's parameters are decoded, and a mirror must get the very bytes.

export type Unroutable = "unknown service" | "leaves the base URL";

export type UrlForm = (requestTarget: string, pools: Pools) => Download | Unroutable;

const JUMP = "/api/v1/jump";
const LIST = "/api/v1/mirrors";

/** The first value of `url` in the query that starts after `mark`. */
function findUrlValue(text: string, mark: number): string | undefined {
  const before = text.startsWith("url=", mark + 1) ? mark : text.indexOf("&url=", mark);
  if (before < 0) return undefined;
  const end = text.indexOf("&", before + 1);
  return text.slice(before + "&url=".length, end < 0 ? undefined : end);
}

/** Reads `/<service>/<path>`, `/<service>?url=<path>` or `/<service>?<query>`. `unnamed` gets a path that names no service. */
function read(text: string, pools: Pools, unnamed?: string): Download | Unroutable {
  const mark = text.indexOf("?");
  const pathEnd = mark < 0 ? text.length : mark;
  const slash = text.indexOf("/", 1);
  const nameEnd = slash < 0 || slash > pathEnd ? pathEnd : slash;

  const named = pools.get(decodeText(text.slice(1, nameEnd)));
  const pool = named ?? (unnamed === undefined ? undefined : pools.get(unnamed));
  if (!pool) return "unknown service";

  const restStart = named ? nameEnd : 0;
  const urlValue = mark >= 0 && pathEnd - restStart <= 1 ? findUrlValue(text, mark) : undefined;
  const rest = text.slice(restStart);
  const target = urlValue === undefined ? targetFromPath(rest === "?" ? "" : rest) : targetFromQueryValue(urlValue);
  return target === undefined ? "leaves the base URL" : new Download(pool, target, urlValue);
}

export const shortForm: UrlForm = (requestTarget, pools) => read(requestTarget, pools, DEFAULT_SERVICE);

export const jumpForm: UrlForm = (requestTarget, pools) => read(requestTarget.slice(JUMP.length), pools);

/** A mirror list names its file only with `url=`. */
export const listForm: UrlForm = (requestTarget, pools) => {
  const [, service, query = ""] = /^(\/[^/?]*)\/?(\?.*)?$/.exec(requestTarget.slice(LIST.length)) ?? [];
  return service === undefined ? "unknown service" : read(`${service}?url=${findUrlValue(query, 0) ?? ""}`, pools);
};
