import { printable } from "../base/log.ts";
import { pause } from "../base/time.ts";
import { type Config, checksFiles, type ServiceConfig } from "../config/config.ts";
import { urlOnNode } from "../config/node.ts";
import type { NodeConfig } from "../config/node-fields.ts";
import { shown } from "../config/setting.ts";
import type { Upstream } from "../http/upstream.ts";
import { lagInWords } from "../pool/freshness.ts";
import { basePing, ping } from "../pool/ping.ts";
import { readTrace } from "../redirect/freshness/read-trace.ts";
import { createUpstream } from "../server/upstream.ts";
import { print, table } from "./command.ts";

/** A little over the second in which most rate limits are counted. */
const RATE_LIMIT_PAUSE_MS = 1100;

interface Probe {
  url: string;
  /** Its row: the state first, and the reason last. */
  run(): Promise<string[]>;
}

async function probeNode(
  upstream: Upstream,
  { name, options }: ServiceConfig,
  node: NodeConfig,
  isMirror: boolean,
): Promise<string[]> {
  const server = shown(node.server, "url");
  if (!node.active) return ["inactive", name, server];
  // With pings off, this still shows whether anything answers there.
  const pingsOff = (node.ping ?? options.ping) === "off";
  const asked = pingsOff ? { ...node, ping: "/", pingStatus: [[100, 599] as [number, number]] } : node;
  const { ok, reason } = await ping(upstream, { node: asked, options, isMirror });
  return [ok ? "up" : "down", name, server, printable(reason)];
}

async function probeBase(
  upstream: Upstream,
  { name, options }: ServiceConfig,
  role: string,
  server: string,
): Promise<string[]> {
  const { ok, reason, answer } = await ping(upstream, basePing(server, options));
  const doubt = answer?.response.status === 404 ? "; if the path is right, it lists no folders" : "";
  return [ok ? "up" : "down", name, server, printable(`the ${role}: ${reason}${doubt}`)];
}

async function probeTrace(upstream: Upstream, { name, options }: ServiceConfig, url: string): Promise<string[]> {
  const result = await readTrace(upstream, url, options);
  const where = shown(url, "url");
  if ("fault" in result) return ["down", name, where, printable(`the trace: ${result.fault}`)];
  const { time } = result.trace;
  return [
    "up",
    name,
    where,
    `the trace: ${time === undefined ? "it holds no time" : `${new Date(time).toISOString()}, ${lagInWords(Math.max(0, Date.now() - time))} ago`}`,
  ];
}

function traceUrls({ nodes, options: { trace, reference } }: ServiceConfig): string[] {
  if (trace === undefined) return [];
  const ofNodes = nodes.filter(({ active }) => active).map((node) => urlOnNode(node, trace));
  return reference ? [reference + trace, ...ofNodes] : ofNodes;
}

async function runPatiently({ run }: Probe): Promise<string[]> {
  const row = await run();
  if (!/\bstatus (?:429|503)\b/.test(row.at(-1) ?? "")) return row;
  await pause(RATE_LIMIT_PAUSE_MS);
  return run();
}

/** One host's probes take turns, so as not to trip its rate limit. Once it has been slow to fail, the rest go at once. */
function runAll(probes: readonly Probe[]): Promise<string[][]> {
  const turns = new Map<string, Promise<{ hasFailedSlowly: boolean }>>();
  const rows = probes.map((probe) => {
    const { host } = new URL(probe.url);
    const before = turns.get(host) ?? Promise.resolve({ hasFailedSlowly: false });
    const done = before.then(async () => {
      const start = performance.now();
      const row = await runPatiently(probe);
      return { row, hasFailedSlowly: row[0] === "down" && performance.now() - start >= RATE_LIMIT_PAUSE_MS };
    });
    turns.set(
      host,
      before.then((turn) => (turn.hasFailedSlowly ? turn : done)),
    );
    return done.then(({ row }) => row);
  });
  return Promise.all(rows);
}

/** `check --probe`: pings every node, failback and reference once, reads their traces, and says whether all are up. */
export async function probeAll(config: Config): Promise<boolean> {
  const upstream = createUpstream(config);
  const isRedirecting = config.mode === "redirect";
  const probes = config.services.flatMap((service): Probe[] => {
    const { failback, reference } = service.options;
    const bases = isRedirecting ? { failback, reference: checksFiles(service.options) ? reference : undefined } : {};
    return [
      ...service.nodes.map((node) => ({
        url: node.server,
        run: () => probeNode(upstream, service, node, isRedirecting),
      })),
      ...Object.entries(bases).flatMap(([role, server]) =>
        server ? [{ url: server, run: () => probeBase(upstream, service, role, server) }] : [],
      ),
      ...(isRedirecting ? traceUrls(service) : []).map((url) => ({
        url,
        run: () => probeTrace(upstream, service, url),
      })),
    ];
  });
  const rows = await runAll(probes);
  upstream.close();
  await print(`\n${table(rows)}`);
  return rows.every(([state]) => state !== "down");
}
