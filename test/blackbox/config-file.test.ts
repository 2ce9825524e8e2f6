import { afterEach, describe, expect, test } from "bun:test";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { check, checkClean, checkRefused } from "../support/check.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { FREE_DATABASE } from "../support/mmdb.ts";
import { findProgram, testWith } from "../support/programs.ts";
import { ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

const file = (text) => ({ files: { "waypost.yml": text } });

describe("a file as people save it gives the same result as a clean one", () => {
  const CLEAN = `port: 8080
no_node:
  message: Café Дела
services:
  podcast:
    - server: https://a.example/media
      method: GET
      weight: 3
    - server: https://b.example
      method: GET
`;
  const utf16 = (text) => Buffer.from(text, "utf16le");
  test.each([
    ["clean", CLEAN],
    ["a byte order mark and CRLF", `\ufeff${CLEAN.replaceAll("\n", "\r\n")}`],
    ["CR alone", CLEAN.replaceAll("\n", "\r")],
    ["UTF-16", utf16(`\ufeff${CLEAN.replaceAll("\n", "\r\n")}`)],
    ["UTF-16, big-endian", utf16(`\ufeff${CLEAN}`).swap16()],
    ["UTF-16 with no mark", utf16(CLEAN)],
    ["a stray byte in a comment", Buffer.concat([Buffer.from("# caf\xe9\n", "latin1"), Buffer.from(CLEAN)])],
    [
      "letter case",
      CLEAN.replace(/\b(?:port|no_node|services|server|weight):|https/g, (key) => key.toUpperCase()).replace(
        "GET",
        "get",
      ),
    ],
    ["quoted numbers and stray spaces", CLEAN.replace(/ (\d+)$/gm, ' " $1 "').replaceAll("\n", "  \n")],
    ["no-break spaces", CLEAN.replace(/ (?!Дела)/g, "\u00a0")],
    ["empty keys", `failback:\nstats: ""\n${CLEAN}      ping: ~\n      weight: null\n    -\n`],
    ["trailing slashes", CLEAN.replace(/https:.*/g, "$&//")],
    ["document markers", `---\n${CLEAN}...\n---\n`],
    [
      "anchors and merge keys",
      `usual: &usual {method: GET, weight: 1}\n${CLEAN.replaceAll("method: GET", "<<: *usual")}`,
    ],
    ["JSON with tabs", JSON.stringify(Bun.YAML.parse(CLEAN), null, "\t")],
  ])("%s", async (_, text) => {
    const { values, services } = await checkClean(file(text));
    expect(values).toMatchObject({ port: "8080", no_node_message: "Café Дела", failback: "-" });
    expect(services).toEqual({
      podcast: ["https://a.example/media weight=3 method=GET", "https://b.example weight=1 method=GET"],
    });
  });

  test("a legacy code page is read as Windows-1252, with a warning that names the line", async () => {
    const { values, problems } = await check(file(Buffer.from("nodes: https://a.example\nno_node: Café\n", "latin1")));
    expect(values.no_node_message).toBe("Café");
    expect(problems).toEqual([expect.stringContaining("waypost.yml:2: is not UTF-8")]);
  });
});

describe("the native file", () => {
  test("a service is a list of nodes, or a map with nodes and its own options", async () => {
    const text = `sticky: on
services:
  plain:
    - https://a.example;weight=2
  own:
    sticky: off
    check-ttl: 1m
    nodes:
      - {server: https://b.example, country: [de, no]}
`;
    const { values, services } = await checkClean({ ...file(text), env: { WAYPOST_GEOIP: FREE_DATABASE } });
    expect(values).toMatchObject({ sticky: "on", check_ttl: "30s" });
    expect(services).toEqual({
      plain: ["https://a.example weight=2"],
      own: ["sticky off waypost.yml:6", "check_ttl 1m waypost.yml:7", "https://b.example weight=1 country=DE|NO"],
    });
  });

  test("an unknown key draws a warning with the nearest known one", async () => {
    const { code, problems } = await check(
      file("failbak: https://f.example\nx-notes: 1\nnodes:\n  - server: https://a.example\n    wieght: 2\n"),
    );
    expect([code, problems]).toEqual([
      0,
      [
        "warning: waypost.yml:1: failbak: unknown, and ignored; did you mean failback?",
        "warning: waypost.yml:5: wieght: unknown, and ignored; did you mean weight?",
      ],
    ]);
  });

  test.each([
    ["tabs", "services:\n\ta: [https://a.example]\n", /^waypost.yml:2: .*indent with spaces/],
    [
      "a bad indent",
      "services:\n  a:\n    - server: https://a.example\n        weight: 1\n",
      /^waypost.yml:[34]: .*indentation/,
    ],
    ["a Markdown fence", "```yaml\nport: 1\n```\n", /^waypost.yml:1: .*remove the ```/],
    ["a // comment", '// note\n{\n"port": 1\n}\n', /^waypost.yml:1: .*a comment starts with #/],
    ["a repeated key", "port: 1\r\r\rport: 2\r", "waypost.yml:4: port: given twice (first on line 1)"],
    ["a key repeated in another case", "port: 1\nPort: 2\n", "waypost.yml:2: Port: given twice"],
    ["a second document", "port: 1\n---\nport: 2\n", "waypost.yml:3: a second document"],
    ["a tag", "data: !ENV FOLDER\n", "waypost.yml:1: !tags are not supported"],
    ["a list for a value", "port: [1, 2]\n", "waypost.yml:1: port: expected a single value, got a list"],
    ["a list at the top", "- https://a.example\n", "waypost.yml:1: expected keys such as services:"],
    [
      "a global option in a service",
      "services:\n  a:\n    port: 1\n    nodes: https://a.example\n",
      "waypost.yml:3: port: applies to all",
    ],
    ["a slash in a service's name", "services:\n  a/b: https://a.example\n", "waypost.yml:2: a/b: a service's name"],
    [
      "two services to proxy",
      "mode: proxy\nservices:\n  a: https://a.example\n  b: https://b.example\n",
      "waypost.yml:4: b: proxy mode serves one",
    ],
    ["a file of variables", "WAYPOST_PORT=1\n", "waypost.yml: this holds variables"],
  ])("%s is refused with its cause", (_, text, line) => checkRefused(file(text), line));
});

describe("a file that cannot be used", () => {
  test("is named with the cause", async () => {
    await checkRefused(
      { args: ["--conf", "gone.yml"] },
      "--conf: cannot read the config file gone.yml: it does not exist",
    );
    await checkRefused({ env: { CONF: "." } }, "CONF: cannot read the config file .: it is a folder");
    await checkRefused(file(Buffer.from("\x7fELF\x02\0\0\0")), /waypost.yml: it is not a text file/);
  });

  testWith("setpriv")("is refused when it may not be read", async () => {
    const cwd = folder({ "waypost.yml": "port: 1" });
    chmodSync(join(cwd, "waypost.yml"), 0);
    // Root may read anything, until it gives that up.
    const prefix =
      process.getuid() === 0 ? [findProgram("setpriv"), "--bounding-set=-dac_override,-dac_read_search"] : [];
    await checkRefused({ cwd, prefix }, "cannot read the config file waypost.yml: permission denied");
  });

  test("10 MiB is the limit, to the byte", async () => {
    const ofSize = (bytes) => file("nodes: https://a.example\n#".padEnd(bytes, "x"));
    await checkClean(ofSize(10 * 2 ** 20));
    await checkRefused(ofSize(10 * 2 ** 20 + 1), /waypost.yml: it is larger than 10 MiB/);
  });

  // Expanding any of these would outlast the test's time-out.
  const times = (count, line) => Array.from({ length: count }, (_, index) => line(index));
  test.each([
    ["nested aliases", `a0: &a0 [x]\n${times(40, (i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}, *a${i}]`).join("\n")}`],
    ["merge keys", `a: &a {${times(5000, (i) => `k${i}: 1`)}}\nb: [${times(5000, () => "{<<: *a}")}]`],
    [
      "one long list for many services",
      `x-a: &a [${times(5000, (i) => `https://h${i}.example`)}]\nservices: {${times(5000, (i) => `s${i}: *a`)}}`,
    ],
  ])("runaway %s are refused", (_, text) => checkRefused(file(text), "waypost.yml: its aliases expand to more than"));

  test("an alias of itself, and endless nesting, are refused", async () => {
    await checkRefused(file("services: &a\n  a: *a\n"), "waypost.yml:2: this *alias has no &anchor");
    await checkRefused(file(`a: ${"[".repeat(20_000)}${"]".repeat(20_000)}`), /nests more than 50 levels/);
  });

  test("a flood of errors is cut short", async () => {
    const { problems } = await check(file(`nodes:\n${times(1000, (i) => `  - bad${i}\n`).join("")}`));
    expect([problems.length, problems.at(-1)]).toEqual([101, "… and more"]);
  });
});

// Work that grew with the square of these sizes would outlast the test's time-out.
test("a large file loads: 30,000 services that share an anchor, and a value with 500,000 spaces", async () => {
  const lines = Array.from({ length: 30_000 }, (_, i) => `  s${i}: [{<<: *usual, server: https://m${i}.example}]\n`);
  const head = `x-usual: &usual {weight: 2}\ntrusted_proxies: ::1${" ".repeat(500_000)}::2\nservices:\n`;
  const { services } = await checkClean(file(head + lines.join("")));
  expect(Object.keys(services)).toHaveLength(30_000);
  expect(services.s29999).toEqual(["https://m29999.example weight=2"]);
});

describe("the samples pass check with no warning", () => {
  const samples = join(ROOT, "config");
  test.each(["waypost.yml", "rlb.yml", "sq.properties", "spawn.conf"])("%s", async (name) => {
    const { services } = await checkClean({ files: { [name]: readFileSync(join(samples, name)) } });
    expect(Object.values(services).flat().join()).toContain(".example.org");
  });

  test("waypost.env", async () => {
    const { services } = await checkClean({ env: parseEnv(readFileSync(join(samples, "waypost.env"), "utf8")) });
    expect(services.default).toHaveLength(2);
  });
});

test("the examples in docs/configuration.md pass check with no warning", async () => {
  const page = readFileSync(join(ROOT, "docs/configuration.md"), "utf8");
  const files = [...page.matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => file(text));
  const lists = [...page.matchAll(/(?:NODES=|--nodes )'(.*?)'/g)].map(([, nodes]) => ({ args: ["--nodes", nodes] }));
  expect(Math.min(files.length, lists.length)).toBeGreaterThan(0);
  for (const example of [...files, ...lists]) await checkClean(example);
});
