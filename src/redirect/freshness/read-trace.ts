import { Buffer } from "node:buffer";
import { checkDeadline } from "../../config/config.ts";
import type { ServiceOptions } from "../../config/options/index.ts";
import type { BodySource } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import type { Upstream } from "../../http/upstream.ts";
import { KEEP_CONNECTION_MS, probe } from "../../pool/probe.ts";
import { MOST_TRACE_BYTES, parseTrace, type Trace } from "./trace.ts";

export interface TraceFault {
  fault: string;
  /** The server is away, failing or busy, which says nothing about its trace. */
  isOutage?: boolean;
  /** This machine or a rate limit was in the way, so the last reading stands. */
  isExcused?: boolean;
}

export type TraceResult = { trace: Trace } | TraceFault;

/** Undefined for a body that breaks off or stalls: part of an opaque trace would pass for another state. */
function readWhole(body: BodySource, ms: number): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    const chunks: Uint8Array[] = [];
    let length = 0;
    const finish = (isWhole: boolean): void => {
      clearTimeout(timer);
      body.cancel();
      resolve(isWhole ? Buffer.concat(chunks) : undefined);
    };
    const timer = setTimeout(finish, ms, false);
    body.pipe({
      write(chunk) {
        chunks.push(chunk);
        length += chunk.length;
        if (length > MOST_TRACE_BYTES) finish(true);
        return true;
      },
      end: () => finish(true),
      fail: () => finish(false),
    });
  });
}

export async function readTrace(upstream: Upstream, url: string, options: ServiceOptions): Promise<TraceResult> {
  const timeout = checkDeadline(options);
  const deadline = performance.now() + timeout;
  const staleAfter = timeout / 2;
  const result = await probe(upstream, { url, method: "GET", timeout, keepAlive: KEEP_CONNECTION_MS, staleAfter });
  if (!result.response) return { fault: result.reason, isOutage: true, isExcused: result.failure?.kind === "local" };
  const { status, headers, body } = result.response;
  if (status !== 200) {
    body.cancel();
    const isExcused = status === 429 || (status === 503 && headerValue(headers, "retry-after") !== undefined);
    return { fault: `status ${status}`, isOutage: isExcused || status >= 500, isExcused };
  }
  const bytes = await readWhole(body, Math.max(1, deadline - performance.now()));
  if (!bytes) return { fault: "it did not arrive whole" };
  const trace = parseTrace(bytes, Date.now());
  const modified = Date.parse(headerValue(headers, "last-modified") ?? "") || undefined;
  return typeof trace === "string" ? { fault: trace } : { trace: { ...trace, modified } };
}
