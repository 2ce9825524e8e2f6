import { createHash, timingSafeEqual } from "node:crypto";
import type { MiddlewareHandler } from "hono";
import { matchedRoutes } from "hono/route";
import { isLoopbackHost } from "../config/consistency.ts";
import { type AdminEnv, ApiError } from "./envelope.ts";

/** Digests have one length, so comparing them tells nothing of the token's. */
function digest(text: string): Uint8Array {
  return createHash("sha256").update(text).digest();
}

export function requireToken(token: string): MiddlewareHandler<AdminEnv> {
  const expected = digest(token);
  return (c, next) => {
    const given = /^Bearer +(\S+)$/i.exec(c.req.header("authorization") ?? "")?.[1] ?? "";
    if (timingSafeEqual(digest(given), expected)) return next();
    c.header("WWW-Authenticate", 'Bearer realm="Waypost"');
    throw new ApiError(401, "send the value of --api-token as Authorization: Bearer <token>");
  };
}

/**
 * With no token, any caller on this machine is trusted, and that would include web pages in a local browser. The Host
 * check stops DNS rebinding, and the Origin check stops cross-site requests.
 */
export const requireLocalCaller: MiddlewareHandler<AdminEnv> = (c, next) => {
  const host = c.req.header("host") ?? "localhost";
  const origin = c.req.header("origin");
  if (!isLoopbackHost(host.replace(/:\d+$/, ""))) {
    throw new ApiError(403, "without --api-token, the admin API answers only to a loopback Host such as localhost");
  }
  if (origin !== undefined && origin !== `http://${host}`) {
    throw new ApiError(403, "without --api-token, the admin API refuses requests from other web pages");
  }
  return next();
};

const declaredKeys = new WeakMap<object, readonly string[]>();

/** Declares, ahead of a route's handler, the query keys that it reads. */
export function queryKeys(...keys: string[]): MiddlewareHandler<AdminEnv> {
  const marker: MiddlewareHandler<AdminEnv> = (_, next) => next();
  declaredKeys.set(marker, keys);
  return marker;
}

/** A route that changes state takes only the keys that it declares: `DELETE /nodes?port=80` must not mean every node. */
export const refuseUnknownQuery: MiddlewareHandler<AdminEnv> = (c, next) => {
  const { method, url } = c.req;
  const routes = matchedRoutes(c).filter((route) => route.method === method);
  if (method === "GET" || method === "HEAD" || routes.length === 0) return next();
  const known = [...new Set(routes.flatMap(({ handler }) => declaredKeys.get(handler) ?? [])), "pretty"];
  const query = new URL(url).searchParams;
  for (const key of query.keys()) {
    if (!known.includes(key)) {
      throw new ApiError(
        400,
        `${key}: unknown query key, so nothing was changed; this route takes ${known.join(", ")}`,
      );
    }
    if (query.getAll(key).length > 1) throw new ApiError(400, `${key}: given twice, so nothing was changed`);
  }
  return next();
};
