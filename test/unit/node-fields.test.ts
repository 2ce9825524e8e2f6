import { expect, test } from "bun:test";
import { draftPlainNode, readNode } from "../../src/config/node.ts";
import { NODE_FIELDS } from "../../src/config/node-fields.ts";
import { Report } from "../../src/config/report.ts";
import { decodeChanges, encodeChanges } from "../../src/pool/changes.ts";

const EVERY_FIELD = [
  "https://a.test/media/;name=A;weight=2;priority=-1;active=no;maintenance;ping=/up;method=GET;ping_pattern=ok",
  "ping_status=2xx;networks=10.0.0.0/8;country=DE;continent=EU;exclusive;except=FR|10.1.0.0/16;query=sig=a;escape_plus",
  "partial;location=52.5 13.4;sponsor=S;sponsor_url=https://s.test;contact=ops@s.test",
].join(";");

test("every field of a node that is read is also stored, and comes back the same", () => {
  const report = new Report();
  const node = readNode(draftPlainNode({ text: EVERY_FIELD, where: "test" }), report);
  expect([report.failed, report.warnings]).toEqual([false, []]);
  expect(Object.keys(node).sort()).toEqual(NODE_FIELDS.map(([name]) => name).sort());
  const changes = [{ service: "pod", server: node.server, base: null, node }];
  expect(decodeChanges(encodeChanges(changes), "nodes.json")).toEqual(changes);
});

test("changes are stored as version 1, which the first release reads, unless a node needs version 2", () => {
  const versionFor = (text) => {
    const node = readNode(draftPlainNode({ text, where: "test" }), new Report());
    return JSON.parse(encodeChanges([{ service: "pod", server: node.server, base: null, node }])).version;
  };
  expect(["http://a.test;country=DE", "http://a.test;except=DE"].map(versionFor)).toEqual([1, 2]);
  expect(() => decodeChanges('{"version":3,"changes":[]}', "nodes.json")).toThrow("from a newer Waypost");
});
