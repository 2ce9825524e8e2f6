import { DEFAULT_SERVICE } from "../../config/config.ts";
import type { Pools } from "../../pool/pools.ts";
import { Route } from "./route.ts";
import { decodeText, targetFromPath, targetFromQueryValue } from "./target.ts";

const JUMP_PREFIX = "/api/v1/jump/";
const LIST_PREFIX = "/api/v1/mirrors/";

export type Unroutable = "unknown service" | "leaves the base URL";

/** The first value of `url` in the query that starts after `mark`. */
function findUrlValue(requestTarget: string, mark: number): string | undefined {
  const before = requestTarget.startsWith("url=", mark + 1) ? mark : requestTarget.indexOf("&url=", mark);
  if (before < 0) return undefined;
  const end = requestTarget.indexOf("&", before + 1);
  return requestTarget.slice(before + "&url=".length, end < 0 ? undefined : end);
}

/** Finds the service and the target in a request's path and query, in any of the URL forms. */
export function findRoute(requestTarget: string, pools: Pools): Route | Unroutable {
  const mark = requestTarget.indexOf("?");
  const pathEnd = mark < 0 ? requestTarget.length : mark;
  const isJump = requestTarget.startsWith(JUMP_PREFIX);
  const nameStart = isJump ? JUMP_PREFIX.length : 1;
  const slash = requestTarget.indexOf("/", nameStart);
  const nameEnd = slash < 0 || slash > pathEnd ? pathEnd : slash;

  const named = pools.get(decodeText(requestTarget.slice(nameStart, nameEnd)));
  const pool = named ?? (isJump ? undefined : pools.get(DEFAULT_SERVICE));
  if (!pool) return "unknown service";

  const restStart = named ? nameEnd : 0;
  const urlValue = mark >= 0 && pathEnd - restStart <= 1 ? findUrlValue(requestTarget, mark) : undefined;
  let target: string | undefined = "";
  if (urlValue !== undefined) target = targetFromQueryValue(urlValue);
  else if (restStart < pathEnd) target = targetFromPath(requestTarget.slice(restStart));
  return target === undefined ? "leaves the base URL" : new Route(pool, target, urlValue);
}

export function isListRequest(requestTarget: string): boolean {
  return requestTarget.startsWith(LIST_PREFIX);
}

/** A mirror list names its service and its file as a jump does, but only with `url=`. */
export function findListRoute(requestTarget: string, pools: Pools): Route | Unroutable {
  const [, service, query = ""] = /^([^/?]*)\/?(\?.*)?$/.exec(requestTarget.slice(LIST_PREFIX.length)) ?? [];
  return service === undefined ? "unknown service" : findRoute(JUMP_PREFIX + service + query, pools);
}
