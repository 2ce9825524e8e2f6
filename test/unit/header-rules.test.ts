import { expect, test } from "bun:test";
import fc from "fast-check";
import { headerList } from "../../src/config/header-list.ts";
import { Networks } from "../../src/http/address.ts";
import { headerPairs } from "../../src/http/headers.ts";
import { requestHeaders, responseHeaders } from "../../src/proxy/header-rules.ts";

const RUNS = { seed: 1, numRuns: 500 };
const TRUSTED = new Networks(["10.0.0.0/8"]);

const linesOf = (names, values = fc.stringMatching(/^[a-z0-9.]{1,8}$/)) =>
  fc.array(fc.tuple(fc.mixedCase(fc.constantFrom(...names)), values), { maxLength: 5 });
const ordinary = linesOf(["accept", "cookie", "set-cookie", "authorization", "x-app"]);
const hopByHop = linesOf([
  "keep-alive",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
  "proxy-authorization",
  "x-hop",
]);
const claims = linesOf(["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host", "x-real-ip", "forwarded"]);

const sent = (lines, peer) =>
  headerPairs(requestHeaders({ headers: lines.flat(), peer, secure: false, wantsWebSocket: false }, TRUSTED));
const own = (chain) => [
  ["X-Forwarded-For", chain],
  ["X-Forwarded-Proto", "http"],
];

test("end-to-end headers pass both ways as written, and hop-by-hop ones in neither", () => {
  const connection = fc.tuple(
    fc.mixedCase(fc.constant("connection")),
    fc.mixedCase(fc.constantFrom("x-hop", "close , x-hop")),
  );
  const property = fc.property(ordinary, hopByHop, connection, ordinary, (before, hops, naming, after) => {
    const lines = [...before, ...hops, naming, ...after];
    expect(sent(lines, "192.0.2.1")).toEqual([...before, ...after, ...own("192.0.2.1")]);
    expect(responseHeaders(lines.flat(), undefined)).toEqual([...before, ...after].flat());
  });
  fc.assert(property, RUNS);
});

test("nothing that a stranger claims about who asked reaches a node", () => {
  const property = fc.property(claims, ordinary, (lies, rest) => {
    expect(sent([...lies, ...rest], "192.0.2.1")).toEqual([...rest, ...own("192.0.2.1")]);
  });
  fc.assert(property, RUNS);
});

test("a trusted proxy's chain is joined in order, with the proxy last", () => {
  const property = fc.property(linesOf(["x-forwarded-for"], fc.ipV4()), (lines) => {
    expect(sent(lines, "10.0.0.1")).toEqual(own([...lines.map(([, address]) => address), "10.0.0.1"].join(", ")));
  });
  fc.assert(property, RUNS);
});

test("a custom response header replaces the node's, except a cookie", () => {
  const property = fc.property(ordinary, (lines) => {
    const custom = [
      ["X-App", "ours"],
      ["Set-Cookie", "ours"],
    ];
    const kept = lines.filter(([name]) => name.toLowerCase() !== "x-app");
    expect(headerPairs(responseHeaders(lines.flat(), custom))).toEqual([...kept, ...custom]);
  });
  fc.assert(property, RUNS);
});

test("no --response-headers value can break a header line", () => {
  let accepted = 0;
  const text = fc.string({ unit: fc.constantFrom(..."ab: |é😀\r\n\0"), maxLength: 5 });
  const property = fc.property(text, (value) => {
    for (const [name, bytes] of headerList.schema.safeParse(`X-A:${value}`).data ?? []) {
      accepted++;
      expect(`${name}:${bytes}`).toMatch(/^[\w-]+:[ -~\x80-\xff]*$/);
    }
  });
  fc.assert(property, RUNS);
  expect(accepted).toBeGreaterThan(100);
});
