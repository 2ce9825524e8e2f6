import { hostname } from "node:os";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { messageOf, OperatorError } from "../base/errors.ts";
import { VERSION } from "../base/version.ts";
import { addDashboardFiles, addOverviewRoute } from "./dashboard/routes.ts";
import { addDeadLetterRoutes } from "./dead-letter-routes.ts";
import type { AdminDeps } from "./deps.ts";
import { addEntryRoutes } from "./entry-routes.ts";
import { type AdminEnv, type AdminRouter, ApiError, failure, success } from "./envelope.ts";
import { refuseUnknownQuery, requireLocalCaller, requireToken } from "./guard.ts";
import { addHelpRoutes } from "./help-routes.ts";
import { addMetricsRoute } from "./metrics-route.ts";
import { addNodeRoutes } from "./node-routes.ts";
import { addProblemRoutes } from "./problem-routes.ts";
import { addQueueRoutes } from "./queue-routes.ts";

const MOST_BODY_BYTES = 1024 * 1024;

function refuseLargeBody(): never {
  throw new ApiError(413, "the body is larger than 1 MiB; send fewer nodes at a time");
}

/** The admin API. A route that is added to it afterwards needs the token, like the others. */
export function createAdmin(deps: AdminDeps): AdminRouter {
  const { live, mode, log } = deps;
  const { apiToken } = live.current;
  const admin = new Hono<AdminEnv>({ strict: false });

  admin.use((c, next) => {
    c.set("startedAt", performance.now());
    c.header("Cache-Control", "no-store");
    c.header("X-Content-Type-Options", "nosniff");
    return next();
  });
  if (apiToken === undefined) admin.use(requireLocalCaller);

  // These show no state, and so need no token.
  admin.get("/ping", (c) => c.text("pong"));
  addHelpRoutes(admin);
  addDashboardFiles(admin);

  if (apiToken !== undefined) admin.use(requireToken(apiToken));
  admin.use(refuseUnknownQuery);
  admin.use(bodyLimit({ maxSize: MOST_BODY_BYTES, onError: refuseLargeBody }));

  admin.get("/info", (c) =>
    success(c, {
      host: hostname(),
      runtime: deps.runtimeName,
      version: VERSION,
      mode: live.current.mode,
      uptime_seconds: Math.floor(performance.now() / 1000),
    }),
  );
  addNodeRoutes(admin, deps);
  addProblemRoutes(admin, deps.problems);
  addMetricsRoute(admin, deps);
  addOverviewRoute(admin, deps);
  if (mode.dispatcher) {
    addQueueRoutes(admin, mode.dispatcher);
    const isReplicating = deps.live.current.mode === "replicate";
    addEntryRoutes(admin, mode.dispatcher, isReplicating, log);
    addDeadLetterRoutes(admin, mode.dispatcher, isReplicating, log);
  } else {
    admin.on("ALL", ["/queues/*", "/entries/*", "/dead-letters/*"], () => {
      throw new ApiError(404, "redirect mode has no queue");
    });
  }

  admin.notFound((c) =>
    failure(c, new ApiError(404, `${live.current.mode} mode has no such route; GET /list names them`)),
  );
  admin.onError((error, c) => {
    if (error instanceof ApiError) return failure(c, error);
    if (error instanceof OperatorError) return failure(c, new ApiError(503, error.message));
    log.error("an admin request failed", { method: c.req.method, path: c.req.path, reason: messageOf(error) });
    return failure(c, new ApiError(500, messageOf(error)));
  });
  return admin;
}
