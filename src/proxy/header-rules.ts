import type { Networks } from "../http/address.ts";
import { headerValue, lowerCaseName, type RawHeaders } from "../http/headers.ts";
import type { Inbound } from "../http/inbound.ts";

const HOP_BY_HOP = new Set([
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

/** The upstream client writes Host and Content-Length itself, and the listener answers Expect. */
const NOT_PASSED_ON = new Set(["host", "content-length", "expect"]);

function isForwardingHeader(name: string): boolean {
  return name.startsWith("x-forwarded-") || name === "x-real-ip" || name === "forwarded";
}

/** The headers that a Connection header declares hop-by-hop. */
function namedByConnection(headers: RawHeaders): string[] | undefined {
  let named: string[] | undefined;
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string;
    if (name.length !== "connection".length || lowerCaseName(name) !== "connection") continue;
    const value = (headers[index + 1] as string).toLowerCase();
    if (value !== "keep-alive") named = [...(named ?? []), ...value.split(",").map((token) => token.trim())];
  }
  return named;
}

/** The end-to-end headers for which `keep`, given the lower-case name, says yes. */
function endToEnd(headers: RawHeaders, keep?: (name: string, value: string) => boolean): RawHeaders {
  const named = namedByConnection(headers);
  const kept: RawHeaders = [];
  for (let index = 0; index < headers.length; index += 2) {
    const written = headers[index] as string;
    const value = headers[index + 1] as string;
    const name = lowerCaseName(written);
    if (!HOP_BY_HOP.has(name) && !named?.includes(name) && (!keep || keep(name, value))) kept.push(written, value);
  }
  return kept;
}

/** Transfer-Encoding is not passed on, and only chunking is undone, so any other coding would corrupt the body. */
export function hasUnknownCoding(headers: RawHeaders): boolean {
  let codings: string | undefined;
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string;
    if (name.length !== "transfer-encoding".length || lowerCaseName(name) !== "transfer-encoding") continue;
    codings = codings === undefined ? headers[index + 1] : `${codings},${headers[index + 1]}`;
  }
  return codings !== undefined && !/^(?:[\s,]|identity)*(?:chunked)?[\s,]*$/i.test(codings);
}

/** RFC 9112, section 3.2: given two hosts, a front server and a node may each believe another. */
export function hasAmbiguousHost(headers: RawHeaders): boolean {
  let hosts = 0;
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string;
    if (name.length !== "host".length || lowerCaseName(name) !== "host") continue;
    if (++hosts > 1 || /[\s/\\@?#]/.test(headers[index + 1] as string)) return true;
  }
  return false;
}

type Arrival = Pick<Inbound, "headers" | "peer" | "secure" | "wantsWebSocket">;

/** The headers that a node gets. Forwarding headers are passed on only from a trusted proxy. */
export function requestHeaders({ headers, peer, secure, wantsWebSocket }: Arrival, trusted: Networks): RawHeaders {
  let chain = "";
  let hasClaims = false;
  const forwarded = endToEnd(headers, (name, value) => {
    if (NOT_PASSED_ON.has(name) || (value === "" && name === "idempotency-key")) return false;
    if (!isForwardingHeader(name)) return true;
    if (!trusted.has(peer)) return false;
    hasClaims = true;
    if (name === "x-forwarded-for" && value) chain += `${value}, `;
    return name !== "x-forwarded-for";
  });
  const host = headerValue(headers, "host");
  const lacks = (name: string): boolean => !hasClaims || !headerValue(forwarded, name);
  if (peer) forwarded.push("X-Forwarded-For", chain + peer);
  if (lacks("x-forwarded-proto")) forwarded.push("X-Forwarded-Proto", secure ? "https" : "http");
  if (host && lacks("x-forwarded-host")) forwarded.push("X-Forwarded-Host", host);
  if (wantsWebSocket) forwarded.push("Connection", "Upgrade", "Upgrade", "websocket");
  return forwarded;
}

/** What the client gets. A custom header replaces the node's of the same name, except a cookie, which joins them. */
export function responseHeaders(headers: RawHeaders, custom: readonly [string, string][] | undefined): RawHeaders {
  if (!custom) return endToEnd(headers);
  const isReplaced = (name: string): boolean =>
    name !== "set-cookie" && custom.some(([replacement]) => replacement.toLowerCase() === name);
  return [...endToEnd(headers, (name) => !isReplaced(name)), ...custom.flat()];
}
