import { VERSION } from "../base/version.ts";
import type { Node } from "../pool/node.ts";
import type { ByKind } from "../queue/entry.ts";
import { gauge, type Metric, prometheusText } from "../stats/metrics.ts";
import type { AdminDeps } from "./deps.ts";
import { type AdminRouter, ApiError } from "./envelope.ts";

const KINDS = ["get", "set", "delete"] as const;
const RESULTS = ["success", "failure", "queued"] as const;

type SpawnCounts = Record<(typeof RESULTS)[number], ByKind>;

/** It is read from /proc, which fails while clients hold every descriptor. The other metrics matter most just then. */
function residentMemory(): Metric["samples"] {
  try {
    return [{ value: process.memoryUsage.rss() }];
  } catch {
    return [];
  }
}

function nodeMetrics({ pools, live }: AdminDeps): Metric[] {
  const each = (value: (node: Node) => number | boolean, nodes = pools.nodes): Metric["samples"] =>
    nodes.map((node) => ({ labels: { service: node.service, node: node.server }, value: Number(value(node)) }));
  const pinged = pools.nodes.filter(({ latency }) => latency !== undefined);
  return [
    gauge("build_info", "The version and the mode.", [
      { labels: { version: VERSION, mode: live.current.mode }, value: 1 },
    ]),
    gauge(
      "node_up",
      "Whether a node is healthy.",
      each(({ health }) => health.state === "up"),
    ),
    gauge(
      "node_in_rotation",
      "Whether a node is active, not drained, and has weight.",
      each(({ inRotation }) => inRotation),
    ),
    gauge(
      "node_weight",
      "A node's weight.",
      each(({ config }) => config.weight),
    ),
    gauge(
      "node_ping_seconds",
      "How long a node's last good ping took.",
      each(({ latency = 0 }) => latency / 1000, pinged),
    ),
    gauge("resident_memory_bytes", "Memory in use by the process.", residentMemory()),
  ];
}

async function spawnCounts({ pools, mode }: AdminDeps): Promise<Map<string, SpawnCounts>> {
  const none = (): ByKind => ({ get: 0, set: 0, delete: 0 });
  const byAddress = new Map<string, SpawnCounts>();
  for (const node of pools.nodes) {
    const attempts = mode.attemptsOn?.(node) ?? { success: { ...none(), get: node.requests }, failure: none() };
    const counts = { ...attempts, queued: (await mode.dispatcher?.queue.countByKind(node.server)) ?? none() };
    const address = `${new URL(node.server).hostname}:${node.origin.port}`;
    const sum = byAddress.get(address) ?? { success: none(), failure: none(), queued: none() };
    for (const result of RESULTS) for (const kind of KINDS) sum[result][kind] += counts[result][kind];
    byAddress.set(address, sum);
  }
  return byAddress;
}

function spawnTable(byAddress: Map<string, SpawnCounts>): string {
  const row = (label: string, cells: readonly (string | number)[]): string =>
    `| ${label.padEnd(8)} |${cells.map((cell) => ` ${String(cell).padStart(12)} |`).join("")}`;
  const heading = row("REQUESTS", ["GET", "SET", "DELETE"]);
  const rule = heading.replace(/[^|]/g, "-").replaceAll("|", "+");
  const tables = [...byAddress].map(([address, counts]) => {
    const rows = RESULTS.map((result) =>
      row(
        result.toUpperCase(),
        KINDS.map((kind) => counts[result][kind]),
      ),
    );
    return [address, rule, heading, rule, ...rows, rule, ""].join("\n");
  });
  return tables.join("\n");
}

export function addMetricsRoute(admin: AdminRouter, deps: AdminDeps): void {
  admin.get("/metrics", async (c) => {
    const isScraper = /openmetrics|prometheus|version=(?:0\.0\.4|1\.0\.0)/i.test(c.req.header("accept") ?? "");
    const format = c.req.query("format") ?? (isScraper ? "prometheus" : deps.live.current.metricsFormat);
    if (format === "json") return c.json(Object.fromEntries(await spawnCounts(deps)));
    if (format === "table") return c.text(spawnTable(await spawnCounts(deps)));
    if (format !== "prometheus") throw new ApiError(400, "format: expected prometheus, table or json");
    const text = prometheusText([...nodeMetrics(deps), ...(await deps.mode.metrics())]);
    return c.body(text, 200, { "Content-Type": "text/plain; version=0.0.4; charset=utf-8" });
  });
}
