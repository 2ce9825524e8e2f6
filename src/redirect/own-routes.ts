import { Hono } from "hono/tiny";
import type { Clock } from "../base/time.ts";
import type { Pools } from "../pool/pools.ts";
import type { Timings } from "../stats/timings.ts";

const OWN_PATH = /^\/(?:ping|api\/v1\/(?:ping|status|bench))(?:\?|$)/;
const WAIT_FOR_FIRST_PINGS = 1000;

/** Downloads skip the router, which would cost them a tenth of their time. */
export function isOwnRoute(requestTarget: string): boolean {
  return OWN_PATH.test(requestTarget);
}

/** What redirect mode answers itself, on the public port. */
export function ownRoutes(pools: Pools, timings: Timings, clock: Clock): Hono {
  const app = new Hono();

  app.use(async (c, next) => {
    c.header("Cache-Control", "no-store");
    await next();
  });

  app.on("GET", ["/ping", "/api/v1/ping"], (c) => c.text("pong"));

  app.get("/api/v1/status", async (c) => {
    await pools.until(
      () => pools.nodes.every(({ health, config }) => health.state !== "unknown" || !config.active),
      WAIT_FOR_FIRST_PINGS,
    );
    const down = pools.nodes.filter(
      ({ health, config }) => health.state !== "up" && config.active && !config.maintenance,
    );
    if (down.length === 0) return c.json({ status: "ok" });
    return c.json({ status: "failed", hosts: [...new Set(down.map((node) => node.server))] }, 417);
  });

  app.get("/api/v1/bench", (c) => {
    const over = (minutes: number): object => timings.summary(minutes * 60, clock());
    return c.json({ "1min": over(1), "5min": over(5), "15min": over(15) });
  });

  return app;
}
