// For each parser that Waypost wrote: valid samples to mutate, and a check that throws on a broken rule.
// A check says whether the text was accepted. Nothing here opens a connection.
import assert from "node:assert/strict";
import { isIP } from "node:net";
import { posix } from "node:path";
import { draftServiceQ } from "../../src/config/dialects/serviceq.ts";
import { headerList } from "../../src/config/header-list.ts";
import { duration } from "../../src/config/kinds.ts";
import { resolveConfig } from "../../src/config/load.ts";
import { mayQueue, queueRules } from "../../src/config/queue-rules.ts";
import { ConfigError, Report } from "../../src/config/report.ts";
import { Networks } from "../../src/http/address.ts";
import { clientAddress, forwardedSecure } from "../../src/http/forwarded.ts";
import { headerPairs } from "../../src/http/headers.ts";
import { requestHeaders, responseHeaders } from "../../src/proxy/header-rules.ts";
import { shortForm } from "../../src/redirect/routing/url-forms.ts";

const TRUSTED = new Networks(["10.0.0.0/8"]);
const STRANGER = "198.51.100.7";
const POOLS = { get: (name) => (name === "pod" || name === "default" ? { name, options: {} } : undefined) };

/** As a client reads the URL, and as a server does that decodes it before resolving it. */
export function assertUnderBase(location, base) {
  assert.match(location, /^[!-~]+$/);
  const [url, { origin, pathname }] = [new URL(location), new URL(base)];
  assert.equal(url.origin, origin);
  for (const path of [url.pathname, posix.normalize(unescape(url.pathname).replaceAll("\\", "/"))]) {
    assert.ok(`${path}/`.startsWith(`${pathname}/`), `${location} is off ${base}`);
  }
}

/** Anything but a ConfigError that is safe to print is a crash. */
function loadsOrExplains(load) {
  try {
    for (const { server, weight } of load(new Report()).config.services.flatMap(({ nodes }) => nodes)) {
      assert.match(new URL(server).href, /^https?:\/\/[^/@]+\/[^#]*$/);
      assert.ok(Number.isFinite(weight) && weight >= 0);
    }
    return true;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    assert.doesNotMatch(error.problems.join(""), /\p{Cc}/u);
    return false;
  }
}

const valuesOf = (headers, name) =>
  headerPairs(headers).flatMap(([key, value]) => (key.toLowerCase() === name ? [value] : []));

export const PARSERS = {
  targets: {
    samples: [
      "/pod/shows/a.mp3?x=1",
      "/pod?url=/a/%2e/b.mp3",
      "/api/v1/jump/pod?a=b&url=a%2Fb",
      "/a/./b/.c",
      "/?url=./a",
      "/pod/%2E%2e%2fa",
      "/pod?url=a/../%252e%252e/b",
    ],
    check(text) {
      const route = shortForm(`/${text.slice(1)}`, POOLS);
      if (typeof route === "string") return false;
      assertUnderBase(`https://m.test/media${route.target}`, "https://m.test/media");
      assert.equal(new URL(`https://m.test${route.target}`).origin, "https://m.test");
      return true;
    },
  },
  nodes: {
    samples: [
      "https://a.test;weight=5,http://b.test:81/m/",
      "http://[::1]:8;priority=-1;networks=10.0.0.0/8;country=de",
      "http://a.test/get?f=;ping=/x;ping_status=2xx;maintenance",
    ],
    check: (text) =>
      loadsOrExplains((report) => resolveConfig(undefined, new Map([["nodes", { text, where: "--nodes" }]]), report)),
  },
  durations: {
    samples: ["30", "0.5", "500ms", "1m30s", "1h 30m", "23d"],
    check(text) {
      const { success, data } = duration().schema.safeParse(text);
      // A timer that is set for longer fires at once.
      if (success) assert.ok(Number.isInteger(data) && data >= 0 && data < 2 ** 31);
      return success;
    },
  },
  "queue rules": {
    samples: ["POST /login !, POST /orders/*, PUT", "ALL", "none", "delete /a%2Fb\nPATCH /*"],
    check(text) {
      const { success, data } = queueRules.schema.safeParse(text);
      for (const rule of data ?? []) {
        assert.match(rule.path ?? "/", /^\/[^*\s]*\*?$/);
        assert.equal(mayQueue([rule], rule.method ?? "POST", rule.path?.replace("*", "rest") ?? "/"), rule.queue);
      }
      return success;
    },
  },
  properties: {
    samples: [
      "LISTENER_PORT=5252\nPROTO=http\nENDPOINTS=http://a.test,http://b.test # two\nCONCURRENCY_PEAK=64\nENABLE_DEFERRED_Q=true\nQ_REQUEST_FORMATS='POST /a !,PUT'\nCUSTOM_RESPONSE_HEADERS=Server|A: b\nRETRY_GAP=0\n",
    ],
    check: (text) =>
      loadsOrExplains((report) => resolveConfig(draftServiceQ("sq.properties", text, report), new Map(), report)),
  },
  "forwarded headers": {
    samples: [
      "203.0.113.9, 10.0.0.2",
      "[2001:db8::1]:443,10.1.1.1:80",
      "::ffff:192.0.2.1",
      "fe80::1%eth0",
      "https, http",
    ],
    check(text) {
      const client = clientAddress("10.0.0.1", () => text, TRUSTED);
      assert.ok(isIP(client), `${client} is no address`);
      assert.equal(
        clientAddress(STRANGER, () => text, TRUSTED),
        STRANGER,
      );
      assert.equal(
        clientAddress("10.0.0.1", () => `${text},${STRANGER}`, TRUSTED),
        STRANGER,
      );
      if (forwardedSecure(text)) assert.match(text.split(",")[0], /https/i);
      return client !== "10.0.0.1";
    },
  },
  "proxy header rules": {
    samples: [
      "Connection:close, X-Hop\nX-Hop:1\nX-Forwarded-For:192.0.2.1\nX-Real-IP:192.0.2.1\nTransfer-Encoding:chunked\nHost:a.test\nAccept:*/*",
    ],
    check(text) {
      const headers = text.split("\n").flatMap((line) => /^([\w-]+):(.*)$/.exec(line)?.slice(1) ?? []);
      const sent = requestHeaders({ headers, peer: STRANGER, secure: false, wantsWebSocket: false }, TRUSTED);
      assert.deepEqual(valuesOf(sent, "x-forwarded-for"), [STRANGER]);
      const named = valuesOf(headers, "connection").flatMap((value) => value.toLowerCase().split(","));
      for (const name of ["connection", "transfer-encoding", ...named.map((token) => token.trim())]) {
        assert.deepEqual(valuesOf(responseHeaders(headers, undefined), name), []);
        if (!name.startsWith("x-forwarded-")) assert.deepEqual(valuesOf(sent, name), []);
      }
      for (const name of ["x-real-ip", "host"]) assert.deepEqual(valuesOf(sent, name), []);
      return headers.length > 0;
    },
  },
  "response headers": {
    samples: ["Server|X-Frame-Options: DENY", "Set-Cookie: a=b; Path=/\nX-Name: é"],
    check(text) {
      const { success, data } = headerList.schema.safeParse(text);
      for (const [name, value] of data ?? []) assert.match(`${name}:${value}`, /^[!-9;-~]+:[ -~\x80-\xff]*$/);
      return success;
    },
  },
};
