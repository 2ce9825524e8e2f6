import { expect, test } from "bun:test";
import fc from "fast-check";
import ipaddr from "ipaddr.js";
import { canonicalAddress, clientNetwork, Networks, shortenAddress } from "../../src/http/address.ts";
import { clientAddress, forwardedSecure } from "../../src/http/forwarded.ts";

const RUNS = { seed: 1, numRuns: 2000 };
const sparseIpv6 = fc
  .array(fc.oneof(fc.constant(0), fc.nat(0xffff)), { minLength: 8, maxLength: 8 })
  .map((groups) => new ipaddr.IPv6(groups).toString());
const addresses = fc.oneof(fc.ipV4(), fc.ipV6().map(canonicalAddress), sparseIpv6.map(canonicalAddress));
const trusted = new Networks(["10.0.0.0/8", "::1/128"]);
const proxies = fc.oneof(
  fc.constant("::1"),
  fc.ipV4().map((address) => address.replace(/^\d+/, "10")),
);
const strangers = addresses.filter((address) => !trusted.has(address));
const forwardedFor = (chain) => (name) => (name === "x-forwarded-for" ? chain : undefined);

test("every spelling of an IPv6 address comes to one", () => {
  const property = fc.property(fc.oneof(fc.ipV6(), sparseIpv6), (text) => {
    const long = ipaddr.IPv6.parse(text).toFixedLengthString().toUpperCase();
    expect(canonicalAddress(text)).toBe(canonicalAddress(`[${long}]:443`));
    expect(canonicalAddress(text)).toBeString();
  });
  fc.assert(property, RUNS);
});

test("CIDRs match as ipaddr.js matches them", () => {
  const property = fc.property(addresses, fc.nat(128), fc.nat(127), (address, length, flip) => {
    const bytes = ipaddr.parse(address).toByteArray();
    const cidr = `${address}/${length % (bytes.length * 8 + 1)}`;
    bytes[(flip >> 3) % bytes.length] ^= 1 << (flip & 7);
    const other = ipaddr.fromByteArray(bytes);
    expect(new Networks([cidr]).has(other.toString())).toBe(other.match(ipaddr.parseCIDR(cidr)));
  });
  fc.assert(property, RUNS);
  expect([new Networks(["::/0"]).has("10.0.0.1"), new Networks(["0.0.0.0/0"]).has("::1")]).toEqual([false, false]);
});

test("nothing that a client writes to the left of its own address is believed", () => {
  const forged = fc.oneof(fc.string(), addresses, proxies);
  const property = fc.property(forged, strangers, fc.array(proxies), proxies, (lie, client, hops, peer) => {
    expect(clientAddress(peer, forwardedFor([lie, client, ...hops].join(", ")), trusted)).toBe(client);
    expect(clientAddress(client, () => lie, trusted)).toBe(client);
  });
  fc.assert(property, { ...RUNS, numRuns: 500 });
});

test("any forwarded header yields a canonical address", () => {
  const pieces = fc.oneof(fc.constantFrom(",", " ", ":", "::", "[", "]", "%", ".", "1", "ffff"), addresses, proxies);
  const property = fc.property(fc.string({ unit: pieces }), (chain) => {
    const address = clientAddress("::1", forwardedFor(chain), trusted);
    expect([ipaddr.isValid(address), canonicalAddress(address)]).toEqual([true, address]);
  });
  fc.assert(property, RUNS);
});

test("the scheme is that of the client's own hop", () => {
  const values = ["https", "HTTPS, http", "http, https", "httpsx"];
  expect(values.map(forwardedSecure)).toEqual([true, true, false, false]);
});

test("a client is its IPv4 address or its /64, and is shortened to its /24 or /48", () => {
  expect(clientNetwork("2001:db8::1")).toBe(clientNetwork("2001:db8::a:b:c:d"));
  expect(clientNetwork("2001:db8::1")).not.toBe(clientNetwork("2001:db8:0:1::1"));
  const long = ["198.51.100.77", "2001:db8:1:2:3:4:5:6", "2001::5:6", "::1", ""];
  expect(long.map(shortenAddress)).toEqual(["198.51.100.0", "2001:db8:1::", "2001::", "::", ""]);
});
