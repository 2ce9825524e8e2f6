import { expect, test } from "bun:test";
import fc from "fast-check";
import { BodyChannel } from "../../src/http/body.ts";
import { UpstreamFailure } from "../../src/http/upstream.ts";
import { afterPing, afterTraffic, nextPingDelay, UNKNOWN } from "../../src/pool/health.ts";
import { probe, redirectObjection } from "../../src/pool/probe.ts";

const RUNS = { seed: 1, numRuns: 500 };
const limits = fc.record({ rise: fc.integer({ min: 1, max: 4 }), fall: fc.integer({ min: 1, max: 4 }) });
const results = fc.array(fc.boolean(), { minLength: 1, maxLength: 40, size: "max" });
const seen = (ok) => ({ ok, reason: "" });

test("the first ping decides, and then only rise or fall results in a row", () => {
  const property = fc.property(limits, results, (limit, pings) => {
    let health = UNKNOWN;
    let up = pings[0];
    for (const [index, ok] of pings.entries()) {
      health = afterPing(health, seen(ok), limit);
      const needed = ok ? limit.rise : limit.fall;
      const latest = pings.slice(0, index + 1).slice(-needed);
      if (latest.length === needed && latest.every((result) => result === ok)) up = ok;
      expect(health.state).toBe(up ? "up" : "down");
      expect(nextPingDelay(health, 30_000) < 30_000).toBe(!(up && ok));
    }
  });
  fc.assert(property, RUNS);
});

test("traffic takes a node out after fall failures in a row, and never brings it back", () => {
  const property = fc.property(limits, results, (limit, traffic) => {
    const up = afterPing(UNKNOWN, seen(true), limit);
    const { state } = traffic.reduce((health, ok) => afterTraffic(health, seen(ok), limit), up);
    expect(state === "down").toBe(traffic.map(Number).join("").includes("0".repeat(limit.fall)));
  });
  fc.assert(property, RUNS);
});

test("good traffic does not outvote failing pings", () => {
  const limit = { rise: 2, fall: 2 };
  const doubted = afterPing(afterPing(UNKNOWN, seen(true), limit), seen(false), limit);
  expect(afterPing(afterTraffic(doubted, seen(true), limit), seen(false), limit).state).toBe("down");
});

const PUBLIC = "93.184.216.34";

test("a public mirror may not redirect a check to a private, loopback or link-local address", () => {
  const scopes = {
    private: ["10.0.0.1", "172.16.0.1", "192.168.1.1", "100.64.0.1", "0.0.0.0", "::", "fd00::1", "64:ff9b::a00:1"],
    loopback: ["127.0.0.2", "::1", "::ffff:127.0.0.1", "::ffff:7f00:1"],
    "link-local": ["169.254.0.9", "fe80::1"],
  };
  for (const [scope, addresses] of Object.entries(scopes)) {
    for (const to of addresses)
      expect(redirectObjection(PUBLIC, to)).toBe(`it redirects to the ${scope} address ${to}`);
  }
  expect(redirectObjection(PUBLIC, "2a00:1450::1")).toBeUndefined();
  expect(redirectObjection("10.0.0.1", "192.168.1.1")).toBeUndefined();
  expect(redirectObjection("10.0.0.1", "169.254.0.9")).toContain("link-local");
});

test("the rule holds on every hop after a public one", async () => {
  // An upstream made of a table, with no sockets.
  const next = { "10.0.0.1": PUBLIC, [PUBLIC]: "10.0.0.2" };
  const asked = [];
  const answer = ({ origin: { hostname }, forbid }) => {
    if (forbid?.(hostname)) return new UpstreamFailure("broken", forbid(hostname), false);
    asked.push(hostname);
    const headers = ["Location", `http://${next[hostname]}/`];
    return { status: 302, headers, body: BodyChannel.of([]), address: hostname };
  };
  const upstream = { send: (request) => ({ result: Promise.resolve(answer(request)) }) };
  const result = await probe(upstream, { url: "http://10.0.0.1/a", method: "HEAD", timeout: 1000 });
  expect(result.reason).toContain("redirects to the private address 10.0.0.2");
  expect([result.failure, asked]).toEqual([undefined, ["10.0.0.1", PUBLIC]]);
});
