import type { Pools } from "../pool/pools.ts";
import type { Timings } from "../stats/timings.ts";

// The routes with which rlb tells of itself, in its shapes.

const FIRST_PINGS_WAIT_MS = 1000;

function uncached(type: string, body: string, status = 200): Response {
  return new Response(body, { status, headers: { "Content-Type": type, "Cache-Control": "no-store" } });
}

function json(value: object, status?: number): Response {
  return uncached("application/json", JSON.stringify(value), status);
}

export function pong(): Response {
  return uncached("text/plain; charset=UTF-8", "pong");
}

export async function nodeStatus(pools: Pools): Promise<Response> {
  const arePinged = (): boolean =>
    pools.nodes.every(({ health, config }) => health.state !== "unknown" || !config.active);
  await pools.until(arePinged, FIRST_PINGS_WAIT_MS);
  const down = pools.nodes.filter(
    ({ health, config }) => health.state !== "up" && config.active && !config.maintenance,
  );
  if (down.length === 0) return json({ status: "ok" });
  return json({ status: "failed", hosts: [...new Set(down.map((node) => node.server))] }, 417);
}

export function recentTimings(timings: Timings, now: number): Response {
  const over = (minutes: number): object => timings.summary(minutes * 60, now);
  return json({ "1min": over(1), "5min": over(5), "15min": over(15) });
}
