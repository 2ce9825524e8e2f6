import { expect, test } from "bun:test";
import { originOf } from "../../src/http/url.ts";
import { nodeDestination, publicLocation } from "../../src/proxy/locations.ts";

function hop(server, { proto = "https", host = "pub.example", passesHost = false } = {}) {
  const origin = originOf(new URL(server));
  const headers = ["X-Forwarded-Proto", proto, ...(host ? ["X-Forwarded-Host", host] : [])];
  return { node: { origin, basePath: server.slice(origin.key.length) }, headers, clientHost: host, passesHost };
}

const SAME = undefined;

test.each([
  ["http://n:81", "http://n:81/a/../%7e?q#f", {}, "https://pub.example/a/../%7e?q#f"],
  ["http://n", "HTTP://N:80?q", {}, "https://pub.example/?q"],
  ["http://n", "//n/a", {}, "https://pub.example/a"],
  ["http://n", "http://n/a", { host: "a.example:8443, inner" }, "https://a.example:8443/a"],
  ["http://n", "http://n/a", { host: "" }, "/a"],
  ["http://n", "http://n.example/a", {}, SAME],
  ["http://n", "http://n@other.example/a", {}, SAME],
  ["http://n", "http://n:81/a", {}, SAME],
  ["http://n", "https://n/a", {}, SAME],
  ["http://n", "mailto:a@n", {}, SAME],
  ["http://n/app", "http://n/app", {}, "https://pub.example/"],
  ["http://n/app", "/app/a", {}, "/a"],
  ["http://n/app", "/app//other.example", {}, "https://pub.example//other.example"],
  ["http://n/app", "http://n/application", {}, SAME],
  ["http://n/app", "app/a", {}, SAME],
  ["http://n:81", "http://pub.example:81/dir/", { passesHost: true }, "https://pub.example/dir/"],
  ["http://n:81", "http://pub.example:81/dir/", {}, SAME],
  ["http://n:81", "http://pub.example/dir/", { passesHost: true }, "https://pub.example/dir/"],
  ["https://n", "https://pub.example/", { passesHost: true, proto: "http" }, SAME],
])("from %s, Location %s with %j becomes %s", (server, location, options, expected) => {
  expect(publicLocation(location, hop(server, options))).toBe(expected ?? location);
});

test.each([
  ["http://n:81/dav", "https://pub.example/a%20b", {}, "http://n:81/dav/a%20b"],
  ["http://n:81/dav", "https://PUB.example:443/a", { proto: "http" }, "http://n:81/dav/a"],
  ["http://n:81/dav", "/a", {}, "/dav/a"],
  ["http://n:81", "https://pub.example/a", { passesHost: true }, "http://pub.example/a"],
  ["http://n:81", "https://other.example/a", {}, SAME],
])("for %s, Destination %s with %j becomes %s", (server, destination, options, expected) => {
  expect(nodeDestination(destination, hop(server, options))).toBe(expected ?? destination);
});
