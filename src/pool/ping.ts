import { checkDeadline } from "../config/config.ts";
import { compilePattern } from "../config/kinds.ts";
import { urlOnNode } from "../config/node.ts";
import type { NodeConfig } from "../config/node-fields.ts";
import type { ServiceOptions } from "../config/options/index.ts";
import { readStart } from "../http/body.ts";
import type { Upstream } from "../http/upstream.ts";
import type { Observation } from "./health.ts";
import { probe } from "./probe.ts";

const MOST_BODY_BYTES = 64 * 1024;

export interface PingResult extends Observation {
  /** The fault was this machine's, and says nothing about the node. */
  inconclusive?: boolean;
}

function pingUrl(node: NodeConfig, options: ServiceOptions): string {
  const path = node.ping ?? options.ping ?? "";
  return new URL(urlOnNode(node, path.replace(/^\/+/, "/").replaceAll("#", "%23"))).href;
}

export async function ping(upstream: Upstream, node: NodeConfig, options: ServiceOptions): Promise<PingResult> {
  const timeout = checkDeadline(options);
  const deadline = performance.now() + timeout;
  const source = node.pingPattern ?? options.pingPattern;
  const anyAnswer = node.anyAnswer && (node.ping ?? options.ping) === undefined;
  const ranges = node.pingStatus ?? options.pingStatus ?? (anyAnswer ? [[100, 499] as const] : undefined);
  const listed = (status: number): boolean =>
    ranges?.some(([least, most]) => least <= status && status <= most) ?? false;

  const result = await probe(upstream, {
    url: pingUrl(node, options),
    method: source === undefined ? (node.method ?? options.pingMethod) : "GET",
    timeout,
    // A pattern is meant for the page at the end of any redirects.
    isFinal: (status) => source === undefined && listed(status),
    // A kept connection would hide a node that has stopped accepting new ones.
    freshConnection: true,
  });
  if (!result.response) {
    const kind = result.failure?.kind;
    return { ok: false, reason: result.reason, refused: kind === "refused", inconclusive: kind === "local" };
  }

  const { status, body } = result.response;
  // Where HEAD was refused, one byte was asked for: 206, or 416 from an empty file, then stands for 200.
  const plain = status === 206 || status === 416 ? 200 : status;
  const ok = ranges ? listed(status) || listed(plain) : plain < 400;
  if (!ok || source === undefined) {
    body.cancel();
    return { ok, reason: `status ${status}` };
  }
  const pattern = compilePattern(source);
  const matches = (start: Buffer): boolean => pattern.test(start.toString("utf8", 0, MOST_BODY_BYTES));
  const enough = (start: Buffer): boolean => start.length >= MOST_BODY_BYTES || matches(start);
  const matched = matches(await readStart(body, deadline - performance.now(), enough));
  return { ok: matched, reason: matched ? `status ${status}` : `the body does not match ${source}` };
}
