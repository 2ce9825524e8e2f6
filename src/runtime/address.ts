import ipaddr from "ipaddr.js";
import { RecentMap } from "./recent-map.ts";

type Address = ipaddr.IPv4 | ipaddr.IPv6;

const OCTET = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const PLAIN_IPV4 = new RegExp(`^(?:${OCTET}\\.){3}${OCTET}$`);
const MAPPED_PREFIX = "::ffff:";
const LONGEST_ADDRESS = 64;

/** One spelling per address, with no port, zone or IPv4-in-IPv6 wrapping; undefined when `text` is not an address. */
export function canonicalAddress(text: string): string | undefined {
  const unwrapped = text.startsWith(MAPPED_PREFIX) ? text.slice(MAPPED_PREFIX.length) : text;
  if (PLAIN_IPV4.test(unwrapped)) return unwrapped;
  if (text.length > LONGEST_ADDRESS) return undefined;
  // Azure's and IIS's proxies append the client's port.
  const bare = (/^\[(.+)\](?::\d+)?$/.exec(text) ?? /^([\d.]+):\d+$/.exec(text))?.[1] ?? text;
  if (PLAIN_IPV4.test(bare)) return bare;
  const unzoned = bare.replace(/%.*/, "");
  return ipaddr.IPv6.isValid(unzoned) ? ipaddr.process(unzoned).toString() : undefined;
}

/** An address or a CIDR as a CIDR; undefined when it is neither. */
export function canonicalNetwork(text: string): string | undefined {
  const [host = "", bits, extra] = text.split("/");
  const address = canonicalAddress(host);
  if (address === undefined || extra !== undefined) return undefined;
  const network = `${address}/${bits ?? (address.includes(":") ? 128 : 32)}`;
  return ipaddr.isValidCIDR(network) ? network : undefined;
}

const REMEMBERED_ADDRESSES = 32_768;

/** A set of CIDRs. It takes canonical addresses, and remembers its recent answers. */
export class Networks {
  private readonly ranges: [Address, number][];
  private readonly answers = new RecentMap<string, boolean>(REMEMBERED_ADDRESSES);

  constructor(readonly cidrs: readonly string[]) {
    this.ranges = cidrs.map((cidr) => ipaddr.parseCIDR(cidr));
  }

  has(address: string): boolean {
    if (this.ranges.length === 0 || address === "") return false;
    let answer = this.answers.get(address);
    if (answer === undefined) {
      const parsed = ipaddr.parse(address);
      answer = this.ranges.some(([base, bits]) => base.kind() === parsed.kind() && parsed.match(base, bits));
      this.answers.set(address, answer);
    }
    return answer;
  }
}

export type Scope = "public" | "loopback" | "link-local" | "private";

/** Whatever is not an ordinary internet address counts as private. */
export function scopeOf(text: string): Scope {
  const address = canonicalAddress(text);
  if (address === undefined) return "private";
  const parsed = ipaddr.parse(address);
  const range = parsed.range();
  // On a NAT64 network every IPv4 host is reached through this range.
  if (range === "rfc6052") return scopeOf(parsed.toByteArray().slice(12).join("."));
  if (range === "unicast") return "public";
  if (range === "linkLocal") return "link-local";
  return range === "loopback" ? "loopback" : "private";
}

/** What stands for one client: its IPv4 address, or its IPv6 /64, within which devices change address at will. */
export function clientNetwork(address: string): string {
  return address.includes(":") ? ipaddr.IPv6.parse(address).parts.slice(0, 4).join(":") : address;
}
