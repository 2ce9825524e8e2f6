import { expect, test } from "bun:test";
import { readEnvironment } from "../../src/config/environment.ts";
import { readArguments } from "../../src/config/flags.ts";
import { loadObject } from "../../src/config/object.ts";
import { Report } from "../../src/config/report.ts";

const A = "https://a.example";

/** The errors and warnings that these keys draw. */
function problems(keys) {
  try {
    return loadObject(keys).warnings;
  } catch (error) {
    return error.problems;
  }
}

test.each([
  ...["node", "mirror", "mirrors", "servers", "url", "backends", "upstream"].map((word) => [word, "nodes"]),
  ["fallback", "failback"],
  ["data-dir", "data"],
  ["rss", "feed"],
  ["domain", "acme-domains"],
  ["webhook", "alert"],
  ["dashboard", "api-port"],
  ["health-check", "ping"],
  ["mdoe", "mode"],
])("%s leads to %s, as a flag, a variable and a key", (word, meant) => {
  const report = new Report();
  const variable = (flag) => `WAYPOST_${flag.replaceAll("-", "_").toUpperCase()}`;
  readArguments([`--${word}`, "x"], {}, report);
  readEnvironment({ [variable(word)]: "x" }, report);
  expect(() => report.throwIfFailed()).toThrow(`--${word}: unknown flag; did you mean --${meant}?`);
  expect(report.warnings).toEqual([`${variable(word)}: unknown, and ignored; did you mean ${variable(meant)}?`]);
  expect(problems({ nodes: A, [word]: "x" })[0]).toEndWith(`did you mean ${meant.replaceAll("-", "_")}?`);
});

test("a short variable is not taken for another just because both start with WAYPOST_", () => {
  const report = new Report();
  readEnvironment({ WAYPOST_UID: "1" }, report);
  expect(report.warnings).toEqual(["WAYPOST_UID: unknown, and ignored"]);
});

test.each([
  [{ mirrors: [A] }, "config.mirrors: unknown, and ignored; did you mean nodes?"],
  [{ services: { pod: { mirrors: [A] } } }, "pod.mirrors: unknown, and ignored; did you mean nodes?"],
  [{ services: { pod: { mirrors: { one: { server: A } } } } }, "pod.mirrors: unknown key; did you mean nodes?"],
  [{ services: { pod: [{ url: A }] } }, "[0].url: unknown, and ignored; did you mean server?"],
  [{ services: { pod: [{ host: A }] } }, "[0].host: unknown, and ignored; did you mean server?"],
  [{ pod: [A] }, "config.pod: unknown, and ignored; if it is a service, put it under services:"],
  [{ nodes: A, weight: 5 }, "it belongs to a node, as in https://a.example;weight=…"],
  [{ nodes: `${A};failback=${A}` }, "it is an option, so set it outside the node"],
  [{ services: { pod: A, reference: A } }, "reference: read as the name of a service, not as the option"],
  [{ services: { pod: A, "Check-Files": true } }, "Check-Files: read as the name of a service"],
  [{ pod: [{ server: A }], failback: [{ server: A }] }, "failback: read as the name of a service"],
  [{ nodes: { nodes: { one: A, failback: `${A}/b` } } }, "failback: read as the name of a node"],
  [
    { nodes: `${A};location=52.52,13.40` },
    "separate a key's values with |, as in country=DE|FR or location=52.52|13.40",
  ],
  [{ nodes: `${A};country=DE,FR` }, "a comma ends a node"],
  [{ nodes: `${A};location=52.52;13.40` }, "with a space or | between them, such as 52.52 13.40"],
])("%j draws a hint", (keys, hint) => {
  expect(problems(keys).join("\n")).toContain(hint);
});

test.each(["52.52 -13.40", "52.52|-13.40"])("location=%s works in a list of nodes", (text) => {
  const { nodes } = loadObject({ nodes: `${A};location=${text};weight=2,https://b.example` }).config.services[0];
  expect(nodes.map(({ location }) => location)).toEqual([[52.52, -13.4], undefined]);
});

test.each(["query", "sponsor", "contact", "weight", "location", "country"])("a bare ;%s is an error", (key) => {
  expect(() => loadObject({ nodes: `${A};${key}` })).toThrow(`${key}: needs a value, as in ;${key}=`);
});

test.each([
  ["name", { name: "true" }],
  ["ping", { ping: "/true" }],
  ["ping_pattern", { pingPattern: "true" }],
])("a bare ;%s still starts, with a warning", (key, fields) => {
  const { config, warnings } = loadObject({ nodes: `${A};${key};partial` });
  expect(config.services[0].nodes[0]).toMatchObject({ ...fields, partial: true });
  expect(warnings).toEqual([expect.stringContaining(`${key}: needs a value`)]);
});
