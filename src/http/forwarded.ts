import { canonicalAddress, type Networks } from "./address.ts";
import type { Connection } from "./listener.ts";

/** Behind a proxy, every request comes from the same address. */
let latestPeer = { given: "", canonical: "" };

/** The canonical address of whoever is connected; empty when unknown. */
export function peerOf(request: Request, connection: Connection): string {
  const given = connection.peerAddress(request);
  if (given !== latestPeer.given) latestPeer = { given, canonical: canonicalAddress(given) ?? "" };
  return latestPeer.canonical;
}

/**
 * The client's address: the peer's, unless that is a trusted proxy. X-Forwarded-For is read from the right, because
 * only the entries that trusted proxies appended can be believed.
 */
export function clientAddress(
  peer: string,
  header: (name: string) => string | null | undefined,
  trusted: Networks,
): string {
  if (!trusted.has(peer)) return peer;
  const chain = header("x-forwarded-for") || header("x-real-ip");
  if (!chain) return peer;
  let client = peer;
  for (let end = chain.length; end > 0; ) {
    const comma = chain.lastIndexOf(",", end - 1);
    const address = canonicalAddress(chain.slice(comma + 1, end).trim());
    if (address === undefined) break;
    client = address;
    if (comma < 0 || !trusted.has(address)) break;
    end = comma;
  }
  return client;
}

/** Whether an X-Forwarded-Proto value says HTTPS. In a chain, the first entry is the client's own hop. */
export function forwardedSecure(proto: string): boolean {
  return /^\s*https\s*(?:,|$)/i.test(proto);
}
