import type { Context, Hono } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";

export type AdminEnv = { Variables: { startedAt: number } };
export type AdminContext = Context<AdminEnv>;
export type AdminRouter = Hono<AdminEnv>;

/** A request that cannot be carried out. `info` names the cause and the fix. */
export class ApiError extends Error {
  constructor(
    readonly status: ContentfulStatusCode,
    readonly info: string,
  ) {
    super(info);
  }
}

const MESSAGES: Record<number, string> = {
  400: "Bad request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not found",
  409: "Conflict",
  413: "Body too large",
  500: "Internal error",
  503: "Unavailable",
};

/** Spawn's wrapper. `duration` is in nanoseconds. */
function wrap(c: AdminContext, status: ContentfulStatusCode, data: object): Response {
  const duration = Math.max(1, Math.round((performance.now() - c.get("startedAt")) * 1e6));
  const [scale, unit] = duration < 1e6 ? [1e3, "µs"] : duration < 1e9 ? [1e6, "ms"] : [1e9, "s"];
  const body = { duration, took: `${Number((duration / scale).toFixed(3))}${unit}`, data };
  const text = JSON.stringify(body, null, c.req.query("pretty") === "true" ? 2 : undefined);
  return c.body(`${text}\n`, status, { "Content-Type": "application/json" });
}

export function success(c: AdminContext, data: object = {}, status: ContentfulStatusCode = 200): Response {
  return wrap(c, status, { success: true, ...data });
}

export function failure(c: AdminContext, { status, info }: ApiError): Response {
  return wrap(c, status, { success: false, error: status, message: MESSAGES[status] ?? "Error", info });
}
