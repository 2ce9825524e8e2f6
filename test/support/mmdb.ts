import { join } from "node:path";
import { folder } from "./cleanup.ts";
import { ROOT } from "./waypost.ts";

export const FREE_DATABASE = join(
  ROOT,
  "node_modules/@ip-location-db/geo-whois-asn-country-mmdb/geo-whois-asn-country.mmdb",
);

/** MaxMind's encoding, for short strings, small maps, small whole numbers and fractions. */
function encode(value) {
  if (typeof value === "string") return [0x40 | value.length, ...Buffer.from(value)];
  if (typeof value === "number" && !Number.isInteger(value)) {
    const double = Buffer.alloc(8);
    double.writeDoubleBE(value);
    return [0x68, ...double];
  }
  if (typeof value === "number") return [0xc2, value >> 8, value & 255];
  return [0xe0 | Object.keys(value).length, ...Object.entries(value).flat().flatMap(encode)];
}

/** The path of an IPv4 database that gives each listed /8 its record. */
export function writeMmdb(recordsByOctet) {
  const nodeCount = 255;
  const data = [];
  const tree = Buffer.alloc(nodeCount * 6);
  // A full binary tree laid out as a heap: slot n points to node n + 1, and the last 256 slots are the /8s.
  for (let slot = 0; slot < nodeCount * 2; slot++) {
    const record = recordsByOctet[slot + 1 - nodeCount];
    tree.writeUIntBE(record ? nodeCount + 16 + data.length : Math.min(slot + 1, nodeCount), slot * 3, 3);
    if (record) data.push(...encode(record));
  }
  const metadata = encode({
    binary_format_major_version: 2,
    binary_format_minor_version: 0,
    build_epoch: 1,
    database_type: "Test",
    ip_version: 4,
    node_count: nodeCount,
    record_size: 24,
  });
  const marker = Buffer.from("\xab\xcd\xefMaxMind.com", "latin1");
  const bytes = Buffer.concat([tree, Buffer.alloc(16), Buffer.from(data), marker, Buffer.from(metadata)]);
  return join(folder({ "test.mmdb": bytes }), "test.mmdb");
}
