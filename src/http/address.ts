import ipaddr from "ipaddr.js";

const OCTET = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const PLAIN_IPV4 = new RegExp(`^(?:${OCTET}\\.){3}${OCTET}$`);
const MAPPED_PREFIX = "::ffff:";
const LONGEST_ADDRESS = 64;
// Already in its shortest form, as a socket or a proxy gives it: no leading zeros, and no run of zeros left to fold.
const GROUPS = "[1-9a-f][\\da-f]{0,3}(?::[1-9a-f][\\da-f]{0,3})";
const PLAIN_IPV6 = new RegExp(`^(?:${GROUPS}{7}|${GROUPS}{0,3}::(?:${GROUPS}{0,1})?|::1)$`);

/** One spelling per address, with no port, zone or IPv4-in-IPv6 wrapping; undefined when `text` is not an address. */
export function canonicalAddress(text: string): string | undefined {
  const unwrapped = text.startsWith(MAPPED_PREFIX) ? text.slice(MAPPED_PREFIX.length) : text;
  if (PLAIN_IPV4.test(unwrapped)) return unwrapped;
  if (PLAIN_IPV6.test(text)) return text;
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

/** Of a canonical IPv4 address. */
export function ipv4Bits(address: string): number {
  let value = 0;
  let octet = 0;
  for (let index = 0; index < address.length; index++) {
    const digit = address.charCodeAt(index) - 48;
    if (digit < 0) value = (value << 8) | octet;
    octet = digit < 0 ? 0 : octet * 10 + digit;
  }
  return (value << 8) | octet;
}

/** The eight groups of a canonical IPv6 address. Far quicker than ipaddr, which has to doubt its input. */
function ipv6Groups(address: string): number[] {
  const [head = [], tail = []] = address.split("::").map((half) => (half === "" ? [] : half.split(":")));
  const groups = [0, 0, 0, 0, 0, 0, 0, 0];
  for (const [index, group] of head.entries()) groups[index] = Number.parseInt(group, 16);
  for (const [index, group] of tail.entries()) groups[8 - tail.length + index] = Number.parseInt(group, 16);
  return groups;
}

type Bits = number | bigint;

function bitsOf(address: string): Bits {
  if (!address.includes(":")) return ipv4Bits(address);
  return ipv6Groups(address).reduce((bits, group) => (bits << 16n) | BigInt(group), 0n);
}

function prefixOf(bits: Bits, length: number): Bits {
  if (length === 0) return 0;
  return typeof bits === "number" ? bits >> (32 - length) : bits >> BigInt(128 - length);
}

/** Values filed under canonical CIDRs. A look-up costs one step per prefix length in use, however many CIDRs it has. */
export class NetworkMap<Value> {
  private readonly ipv4: { length: number; values: Map<Bits, Value[]> }[] = [];
  private readonly ipv6: typeof this.ipv4 = [];

  add(cidr: string, value: Value): void {
    const [address = "", suffix] = cidr.split("/");
    const length = Number(suffix);
    const tables = address.includes(":") ? this.ipv6 : this.ipv4;
    const table = tables.find((candidate) => candidate.length === length) ?? { length, values: new Map() };
    if (table.values.size === 0) tables.push(table);
    const prefix = prefixOf(bitsOf(address), length);
    table.values.set(prefix, [...(table.values.get(prefix) ?? []), value]);
  }

  /** The values of every CIDR that holds a canonical address; undefined when none does. */
  get(address: string): readonly Value[] | undefined {
    const tables = address.includes(":") ? this.ipv6 : this.ipv4;
    if (tables.length === 0 || address === "") return undefined;
    const bits = bitsOf(address);
    let found: Value[] | undefined;
    for (const { length, values } of tables) {
      const here = values.get(prefixOf(bits, length));
      if (here) found = found ? [...found, ...here] : here;
    }
    return found;
  }
}

/** A set of CIDRs. It takes canonical addresses. */
export class Networks {
  private readonly map = new NetworkMap<true>();
  /** Behind a proxy, every request comes from the same address. */
  private latest = { address: "", isIn: false };

  constructor(readonly cidrs: readonly string[]) {
    for (const cidr of cidrs) this.map.add(cidr, true);
  }

  has(address: string): boolean {
    if (address !== this.latest.address) this.latest = { address, isIn: this.map.get(address) !== undefined };
    return this.latest.isIn;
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
  return address.includes(":") ? ipv6Groups(address).slice(0, 4).join(":") : address;
}

/** A canonical address with all but its /24 or /48 set to zero, so that it names a neighbourhood and not a person. */
export function shortenAddress(address: string): string {
  if (address.includes(":")) return new ipaddr.IPv6(ipv6Groups(address).fill(0, 3)).toString();
  return address.replace(/\d+$/, "0");
}
