import { Buffer } from "node:buffer";
import { USER_AGENT } from "../base/version.ts";
import { scopeOf } from "../http/address.ts";
import { discard } from "../http/body.ts";
import { headerValue, type RawHeaders } from "../http/headers.ts";
import {
  type RepeatableRequest,
  sendRepeatable,
  type Upstream,
  UpstreamFailure,
  type UpstreamRequest,
  type UpstreamResponse,
} from "../http/upstream.ts";
import { type Origin, originOf } from "../http/url.ts";

/** Longer than the usual time between pings, so that even a rare file check finds a connection open. */
export const KEEP_CONNECTION_MS = 60_000;

export interface Probe
  extends Pick<RepeatableRequest, "freshConnection" | "keepAlive" | "staleAfter" | "family" | "acceptIcy"> {
  url: string;
  /** That of `url`, where the caller has it. It spares parsing the URL. */
  origin?: Origin;
  /** `first byte` is a GET with a range. */
  method: "HEAD" | "GET" | "first byte";
  /** For the whole probe, with its redirects, in ms. */
  timeout: number;
  /** Whether a status is the answer as it stands, even a refusal of HEAD or a redirect from `url` to `next`. */
  isFinal?(status: number, url: string, next: string | undefined): boolean;
  /** Some stream servers refuse HEAD by hanging up. */
  mayDropHead?: boolean;
}

export interface ProbeAnswer {
  /** The caller reads or cancels the body of a GET. */
  response: UpstreamResponse;
  /** Where it came from, and after how many redirects. */
  url: string;
  hops: number;
  askedRange: boolean;
  /** A redirect on the way led from HTTPS to HTTP. */
  steppedDown: boolean;
}

export type ProbeResult =
  | ProbeAnswer
  /** `failure` is set when the node itself, and not a host that it pointed to, failed. */
  | { response?: undefined; reason: string; failure?: UpstreamFailure | undefined };

const HEADERS: RawHeaders = ["User-Agent", USER_AGENT, "Accept", "*/*"];
const FIRST_BYTE: RawHeaders = [...HEADERS, "Range", "bytes=0-0", "Accept-Encoding", "identity"];
const MOST_HOPS = 5;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
// Signed storage URLs say 403 to HEAD, Icecast 400, and others 405 or 501.
const HEAD_REFUSALS = new Set([400, 403, 405, 501]);

/** Why a redirect from the address `from` may not be followed to `to`: a mirror must not steer us into our network. */
export function redirectObjection(from: string, to: string): string | undefined {
  const [source, destination] = [scopeOf(from), scopeOf(to)];
  if (destination === "public" || destination === source) return undefined;
  if (source !== "public" && destination !== "link-local") return undefined;
  return `it redirects to the ${destination} address ${to}`;
}

function nextUrl(response: UpstreamResponse, url: string): string | undefined {
  const location = headerValue(response.headers, "location");
  if (location === undefined) return undefined;
  const next = URL.parse(Buffer.from(location, "latin1").toString(), url);
  return next && /^https?:$/.test(next.protocol) ? next.origin + next.pathname + next.search : undefined;
}

/** Cut from the text, since `URL` would respell it. A query may follow the host with no path between. */
function targetIn(url: string, origin: Origin): string {
  const rest = url.slice(origin.key.length);
  return rest.startsWith("/") ? rest : `/${rest}`;
}

/** Asks for a URL as a download client would: through redirects, and with GET where HEAD is refused. */
export async function probe(upstream: Upstream, options: Probe): Promise<ProbeResult> {
  const deadline = performance.now() + options.timeout;
  const { freshConnection, keepAlive, staleAfter, family, acceptIcy } = options;
  let { url, method } = options;
  let forbid: UpstreamRequest["forbid"];
  let steppedDown = false;
  for (let hops = 0; ; ) {
    const origin = (hops === 0 && options.origin) || originOf(new URL(url));
    const askedRange = method === "first byte";
    const response = await sendRepeatable(upstream, {
      origin,
      method: askedRange ? "GET" : method,
      target: targetIn(url, origin),
      headers: askedRange ? FIRST_BYTE : HEADERS,
      timeout: Math.max(1, deadline - performance.now()),
      forbid,
      freshConnection,
      keepAlive,
      staleAfter,
      family,
      acceptIcy,
    });
    if (response instanceof UpstreamFailure) {
      if (options.mayDropHead && method === "HEAD" && response.kind === "broken" && response.maybeSent) {
        method = "first byte";
        continue;
      }
      if (hops === 0 || response.kind === "local") return { reason: response.reason, failure: response };
      return { reason: `${response.reason} (following it to ${origin.key})` };
    }
    const { status, address } = response;
    const refusedHead = method === "HEAD" && HEAD_REFUSALS.has(status);
    const next = REDIRECTS.has(status) ? nextUrl(response, url) : undefined;
    steppedDown ||= origin.secure && next?.startsWith("http:") === true;
    if (options.isFinal?.(status, url, next) || !(refusedHead || REDIRECTS.has(status))) {
      return { response, url, hops, askedRange, steppedDown };
    }
    discard(response.body);
    if (refusedHead) {
      method = "first byte";
      continue;
    }
    if (next === undefined) return { reason: `status ${status} with no usable Location` };
    if (++hops > MOST_HOPS) return { reason: `more than ${MOST_HOPS} redirects` };
    // Once a public host has had a say in where we go, no later hop may be private.
    const earlier = forbid;
    forbid = (to) => earlier?.(to) ?? redirectObjection(address, to);
    url = next;
  }
}
