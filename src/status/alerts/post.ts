import { retryAfter } from "../../base/time.ts";
import { discard } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import { postTo } from "../../http/post.ts";
import { type Upstream, UpstreamFailure } from "../../http/upstream.ts";

const POST_TIMEOUT_MS = 10_000;

export interface PostFault {
  /** Holds no part of the URL but its host. */
  reason: string;
  status?: number;
  retryAfterMs?: number;
}

/** Undefined once the receiver has taken it. */
export async function postAlert(upstream: Upstream, address: string, body: string): Promise<PostFault | undefined> {
  const url = new URL(address);
  const result = await postTo(upstream, url, { contentType: "application/json", body, timeout: POST_TIMEOUT_MS });
  if (result instanceof UpstreamFailure) {
    // The error of a host program's `fetch` may quote the URL.
    return { reason: url.pathname === "/" ? result.reason : result.reason.replaceAll(url.pathname, "/***") };
  }
  discard(result.body);
  const { status, headers } = result;
  if (status >= 200 && status < 300) return undefined;
  const reason = `status ${status}${status >= 300 && status < 400 ? ", a redirect; give --alert the final URL" : ""}`;
  return { reason, status, retryAfterMs: retryAfter(headerValue(headers, "retry-after"), Date.now()) };
}
