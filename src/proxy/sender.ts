import { type Log, sparingly } from "../base/log.ts";
import type { Clock } from "../base/time.ts";
import type { Live } from "../config/config.ts";
import { type Exchange, type Upstream, UpstreamFailure, type UpstreamRequest } from "../http/upstream.ts";
import { pathOf } from "../http/url.ts";
import type { Node } from "../pool/node.ts";
import { noteAttempt, noteOutcome } from "../pool/policy.ts";
import type { Pool } from "../pool/pool.ts";
import { BodyFile } from "../queue/bodies/body-file.ts";
import { type ByKind, kindOf } from "../queue/entry.ts";
import { rewriteLocations, withNodeDestination } from "./locations.ts";
import { describeResult } from "./retry-rules.ts";

export type Message = Pick<UpstreamRequest, "method" | "target" | "host" | "headers">;

export interface Attempts {
  success: ByKind;
  failure: ByKind;
}

/** Sends a message to a node, live or from the queue, and lets the pool learn from the result. */
export class Sender {
  private readonly attempts = new WeakMap<Node, Attempts>();
  private readonly warnings = new WeakMap<Node, () => boolean>();
  /** Called when a node that was failing answers well again. */
  onRecovery: (() => void) | undefined;
  /** Called for every response, to a live request or a queued one. */
  onAnswer: ((node: Node, method: string, status: number) => void) | undefined;

  constructor(
    private readonly live: Live,
    private readonly upstream: Upstream,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  attemptsOn(node: Node): Attempts {
    let attempts = this.attempts.get(node);
    if (!attempts) {
      attempts = { success: { get: 0, set: 0, delete: 0 }, failure: { get: 0, set: 0, delete: 0 } };
      this.attempts.set(node, attempts);
    }
    return attempts;
  }

  send(
    pool: Pool,
    node: Node,
    message: Message,
    body: UpstreamRequest["body"] | BodyFile,
    freshConnection = false,
    /** Given for an entry from the queue. */
    deliveryTimeout?: number,
  ): Exchange {
    const timeout = deliveryTimeout ?? pool.options.timeout;
    const { mode, rewriteLocation, hostHeader = mode === "replicate" ? "client" : "node" } = this.live.current;
    const { method, target, headers } = message;
    const hop = { node, headers, clientHost: message.host, passesHost: hostHeader === "client" };
    noteAttempt(node, this.clock());
    const exchange = this.upstream.send({
      origin: node.origin,
      method,
      target: node.basePath + target,
      host: hop.passesHost ? message.host : undefined,
      headers: rewriteLocation && (method === "MOVE" || method === "COPY") ? withNodeDestination(hop) : headers,
      body: body instanceof BodyFile ? { source: body.open(), length: body.length } : body,
      timeout,
      connectTimeout: Math.min(pool.options.timeout, timeout || Number.POSITIVE_INFINITY),
      freshConnection,
      needsWholeUpload: deliveryTimeout !== undefined,
    });
    // Registered first, so it runs before the caller sees the result.
    void exchange.result.then((result) => {
      const failure = result instanceof UpstreamFailure ? result : undefined;
      if (this.live.current.dbg) {
        this.log.debug("attempt", { node: node.server, method, path: pathOf(target), result: describeResult(result) });
      }
      if (failure && !failure.blamesNode) return;
      if (!(result instanceof UpstreamFailure)) {
        if (rewriteLocation) rewriteLocations(result.headers, hop);
        this.onAnswer?.(node, method, result.status);
      }
      const ok = !(result instanceof UpstreamFailure) && result.status < 500;
      if (failure) this.warnOf(node, failure, timeout === pool.options.timeout ? "--timeout" : "--delivery-timeout");
      if (ok && node.errors > 0) this.onRecovery?.();
      noteOutcome(node, ok, this.clock());
      this.attemptsOn(node)[ok ? "success" : "failure"][kindOf(method)]++;
      // A slow or broken answer may be this request's own doing; a failure to connect is the node's.
      if (!failure) pool.reportContact(node);
      else if (!failure.maybeSent) pool.reportFailure(node, failure);
    });
    return exchange;
  }

  /** With pings off, nothing else would tell the operator why requests fail. */
  private warnOf(node: Node, { kind, reason, maybeSent }: UpstreamFailure, timeoutFlag: string): void {
    const mayWarn = this.warnings.get(node) ?? sparingly();
    this.warnings.set(node, mayWarn);
    if (!mayWarn()) return;
    let fix: string | undefined;
    if (kind === "timeout" && maybeSent) fix = `for slow requests or long polling, raise ${timeoutFlag}`;
    else if (/certificate/i.test(reason)) fix = "if a private authority signed it, set --node-ca";
    this.log.warn("a request to a node failed", { node: node.server, reason, fix });
  }
}
