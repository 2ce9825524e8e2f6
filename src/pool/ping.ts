import { checkDeadline, checksFiles } from "../config/config.ts";
import { compilePattern } from "../config/kinds.ts";
import { urlOnNode } from "../config/node.ts";
import { NODE_DEFAULTS, type NodeConfig } from "../config/node-fields.ts";
import type { ServiceOptions } from "../config/options/index.ts";
import { readStart } from "../http/body.ts";
import type { IpVersion, Upstream } from "../http/upstream.ts";
import type { Observation } from "./health.ts";
import { KEEP_CONNECTION_MS, type ProbeAnswer, probe } from "./probe.ts";

const MOST_BODY_BYTES = 64 * 1024;

export interface PingPlan {
  node: NodeConfig;
  options: ServiceOptions;
  /** Clients are redirected to it, so it is judged as a download client would find it. */
  isMirror: boolean;
  family?: IpVersion;
}

export interface PingResult extends Observation {
  /** The fault was this machine's, and says nothing about the node. */
  inconclusive?: boolean;
  answer?: ProbeAnswer;
}

/** For a failback or a reference. None of their files is known, and many servers list no folders, so any answer will do. */
export function basePing(server: string, options: ServiceOptions): PingPlan {
  return {
    node: { ...NODE_DEFAULTS, server, trailingSlash: true, anyAnswer: true },
    options: { ...options, ping: undefined, pingMethod: "HEAD", pingPattern: undefined, pingStatus: undefined },
    isMirror: true,
  };
}

function pingUrl(node: NodeConfig, options: ServiceOptions): string {
  const path = node.ping ?? options.ping ?? "";
  return new URL(urlOnNode(node, path.replace(/^\/+/, "/").replaceAll("#", "%23"))).href;
}

/** Such a redirect, as from HTTP to HTTPS, is likely to apply to every file. One to a home page is not. */
function movesSamePath(from: string, to: string): boolean {
  const [before, after] = [new URL(from), new URL(to)];
  if (before.pathname !== after.pathname) return false;
  // From one root to another may be just the way to the operator's home page.
  return before.pathname === "/" ? before.protocol !== after.protocol : before.origin !== after.origin;
}

export async function ping(upstream: Upstream, { node, options, isMirror, family }: PingPlan): Promise<PingResult> {
  const timeout = checkDeadline(options);
  const deadline = performance.now() + timeout;
  const source = node.pingPattern ?? options.pingPattern;
  const named = node.pingStatus ?? options.pingStatus;
  // Many mirrors list no folders. With a trace, that file is what shows whether one is in order.
  const isLenient = node.anyAnswer || (isMirror && options.trace !== undefined);
  const anyAnswer = isLenient && (node.ping ?? options.ping) === undefined;
  const ranges = named ?? (anyAnswer ? [[100, 499] as const] : undefined);
  const listed = (status: number): boolean =>
    ranges?.some(([least, most]) => least <= status && status <= most) ?? false;

  const answer = await probe(upstream, {
    url: pingUrl(node, options),
    method: source === undefined ? (node.method ?? options.pingMethod) : "GET",
    timeout,
    isFinal(status, url, next) {
      // A pattern is meant for the page at the end of any redirects.
      if (source !== undefined || !listed(status)) return false;
      return !(isMirror && !named && next && movesSamePath(url, next));
    },
    // A kept connection would hide a node that has stopped accepting new ones. This one serves the next file check.
    freshConnection: true,
    keepAlive: isMirror && !family && checksFiles(options) ? KEEP_CONNECTION_MS : undefined,
    acceptIcy: isMirror,
    family,
  });
  if (!answer.response) {
    const kind = answer.failure?.kind;
    return { ok: false, reason: answer.reason, refused: kind === "refused", inconclusive: kind === "local" };
  }

  const { status, body } = answer.response;
  // Where HEAD was refused, one byte was asked for: 206, or 416 from an empty file, then stands for 200.
  const plain = status === 206 || status === 416 ? 200 : status;
  const ok = ranges ? listed(status) || listed(plain) : plain < 400;
  if (!ok || source === undefined) {
    body.cancel();
    const where = !ok && answer.hops > 0 ? `, after a redirect to ${new URL(answer.url).origin}` : "";
    return { ok, reason: `status ${status}${where}`, answer };
  }
  const pattern = compilePattern(source);
  const matches = (start: Buffer): boolean => pattern.test(start.toString("utf8", 0, MOST_BODY_BYTES));
  const enough = (start: Buffer): boolean => start.length >= MOST_BODY_BYTES || matches(start);
  const matched = matches(await readStart(body, deadline - performance.now(), enough));
  return { ok: matched, reason: matched ? `status ${status}` : `the body does not match ${source}`, answer };
}
