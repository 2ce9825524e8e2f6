import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { draftFile } from "../../src/config/dialects/index.ts";
import { parseProperties } from "../../src/config/dialects/serviceq.ts";
import { readArguments } from "../../src/config/flags.ts";
import { duration, parseBaseUrl, size } from "../../src/config/kinds.ts";
import { resolveConfig } from "../../src/config/load.ts";
import { NODE_FIELDS } from "../../src/config/node-fields.ts";
import { OPTIONS } from "../../src/config/options/index.ts";
import { mayQueue, queueRules } from "../../src/config/queue-rules.ts";
import { ConfigError, Report } from "../../src/config/report.ts";

const holds = (...parts) =>
  fc.assert(
    fc.asyncProperty(...parts.slice(0, -1), async (...values) => void (await parts.at(-1)(...values))),
    { seed: 1, numRuns: 500 },
  );
const read = (kind, text) => kind.schema.safeParse(text).data;
const nodesOf = (text) =>
  resolveConfig(undefined, new Map([["nodes", { text, where: "--nodes" }]]), new Report()).config.services[0].nodes;

/** Text made of a syntax's own pieces gets further into its parser than random characters do. */
const soup = (...pieces) =>
  fc
    .array(
      fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...pieces) }, fc.string({ unit: "binary", maxLength: 2 })),
      { maxLength: 16, size: "max" },
    )
    .map((parts) => parts.join(""));

/** Anything but a ConfigError is a crash. Its lines must be safe to print. */
async function acceptsOrExplains(load) {
  try {
    await load();
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    expect(error.problems.join("")).toMatch(/^\P{Cc}+$/u);
  }
}

describe("durations", () => {
  test.each([
    ["30", 30_000],
    ["0.5", 500],
    ["500ms", 500],
    ["1m30s", 90_000],
    ["1H 30M", 5_400_000],
    ["2.007s", 2007],
    ["1us", 1],
    ["24d", 24 * 864e5],
    ...["25d", "-1", "1m30", "1,5s", "s", "1e3", "30 seconds", ""].map((text) => [text, undefined]),
  ])("%p is %p ms", (text, ms) => expect(read(duration(), text)).toBe(ms));

  test("every way to write one gives the same milliseconds", () =>
    holds(fc.nat(2e9), (ms) => {
      const inParts = `${Math.floor(ms / 36e5)}h${Math.floor(ms / 6e4) % 60}m${(ms % 6e4) / 1000}s`;
      expect([`${ms}ms`, `${ms / 1000}`, inParts].map((text) => read(duration(), text))).toEqual([ms, ms, ms]);
    }));
});

describe("sizes", () => {
  const anySize = size(0, 2 ** 50, "1024TiB");
  test.each([
    ["512", 512],
    ["1.5 KiB", 1536],
    ["1.001kB", 1001],
    ["16m", 16 * 2 ** 20],
    ["2GB", 2e9],
    ...["1025TiB", "-1", "MiB", "1,5MB", "5iB", ""].map((text) => [text, undefined]),
  ])("%p is %p bytes", (text, bytes) => expect(read(anySize, text)).toBe(bytes));

  test("every way to write one gives the same bytes", () =>
    holds(fc.nat(2 ** 30), (kib) => {
      const spellings = [`${kib * 1024}`, `${kib}KiB`, `${kib}k`, `${kib / 1024}MiB`, `${(kib * 1024) / 1000}kB`];
      expect(new Set(spellings.map((text) => read(anySize, text)))).toEqual(new Set([kib * 1024]));
    }));
});

describe("--nodes", () => {
  const node = fc.record({
    server: fc
      .tuple(fc.constantFrom("http", "https"), fc.stringMatching(/^[a-z]{1,8}\.example(:8[1-9])?(\/[\w~-]{1,5}){0,2}$/))
      .map((parts) => parts.join("://")),
    weight: fc.nat(1e9),
    priority: fc.integer({ min: -99, max: 99 }),
    maintenance: fc.boolean(),
  });

  test("nodes that are written out are read back", () =>
    holds(
      fc.uniqueArray(node, { minLength: 1, selector: ({ server }) => server }),
      fc.constantFrom(",", " , ", "\n", " "),
      (nodes, separator) => {
        const written = nodes.map(
          (n) => `${n.server}/;weight=${n.weight}; priority = ${n.priority}${n.maintenance ? ";maintenance" : ""}`,
        );
        expect(nodesOf(written.join(separator))).toMatchObject(nodes);
      },
    ));

  const urlSoup = soup(
    "http://",
    "https://a.example",
    "[::1]",
    ":81",
    "/",
    "..",
    "%2e",
    "\\",
    "@",
    "?",
    "#",
    ";",
    ",",
    " ",
    "weight=",
    "5",
    "ping=",
    "__proto__",
  );
  test("any text gives nodes or an explanation", () =>
    holds(urlSoup, (text) => acceptsOrExplains(() => nodesOf(text))));

  test("a base URL has one spelling, with no password, query or trailing slash", () =>
    holds(urlSoup, (rest) => {
      const base = parseBaseUrl(`https://a.example${rest}`);
      if (base === undefined) return;
      expect(base).toMatch(/^https:\/\/[^/@?#]+(?:\/[^?#]*[^/?#])?$/);
      expect(parseBaseUrl(base)).toBe(base);
    }));
});

describe("queue rules", () => {
  test("the first rule that matches decides", () => {
    const rules = read(queueRules, "post /login !, POST, PUT /files/*, DELETE /a");
    const requests = [
      "POST /login",
      "POST /login/x",
      "PUT /files/a/b",
      "PUT /file",
      "DELETE /a",
      "DELETE /ab",
      "GET /",
    ];
    expect(requests.filter((request) => mayQueue(rules, ...request.split(" ")))).toEqual([
      "POST /login/x",
      "PUT /files/a/b",
      "DELETE /a",
    ]);
  });

  test.each(["PSOT", "POST orders", "POST /a /b", "POST /*/a", "!"])("%p is refused", (text) =>
    expect(read(queueRules, text)).toBeUndefined(),
  );

  const rule = fc.record({
    method: fc.constantFrom(undefined, "POST", "PUT", "DELETE"),
    path: fc.option(fc.stringMatching(/^\/[\w/.-]{0,8}\*?$/), { nil: undefined }),
    queue: fc.boolean(),
  });
  test("rules that are written out are read back", () =>
    holds(fc.array(rule), (rules) => {
      const written = rules.map(({ method = "ALL", path = "", queue }) => `${method} ${path} ${queue ? "" : "!"}`);
      expect(read(queueRules, written.join(","))).toEqual(rules);
    }));
});

test("properties that are written out are read back, with their lines", () =>
  holds(
    fc.dictionary(fc.stringMatching(/^[A-Z_]{1,12}$/), fc.stringMatching(/^[\w/][\w:/=,#|!-]{0,20}$/)),
    fc.constantFrom("", " ", "\t"),
    (values, pad) => {
      const entries = Object.entries(values);
      const text = entries.map(([key, value]) => `# a=b\n${pad}${key}${pad}=${pad}${value}${pad}\n`).join("");
      expect([...parseProperties("f", text, new Report())]).toEqual(
        entries.map(([key, value], index) => [key, { text: value, where: `f:${2 * index + 2}: ${key}` }]),
      );
    },
  ));

describe("nothing crashes", () => {
  const kinds = [
    ...Object.values(OPTIONS).map(({ kind }) => kind),
    ...NODE_FIELDS.flatMap(([, { kind }]) => kind ?? []),
  ];
  test("a value of any kind, and a number is always finite", () =>
    holds(
      soup(
        "1",
        "0",
        ".",
        "-",
        "e9",
        "s",
        "ms",
        "MiB",
        " ",
        ",",
        "|",
        "/",
        ":",
        "::",
        "(",
        "POST",
        "!",
        "*",
        "http://",
        "xx",
      ),
      (text) => {
        const numbers = kinds.map((kind) => read(kind, text)).filter((value) => typeof value === "number");
        expect(numbers.filter((value) => !Number.isFinite(value))).toEqual([]);
      },
    ));

  test("a command line", () =>
    holds(
      fc.array(
        fc.oneof(
          fc.constantFrom("--", "-", "-t", "--dbg", "--nodes", "-p"),
          soup("-", "--", "port", "no-", "dbg", "=", "1", "constructor"),
        ),
      ),
      (args) =>
        acceptsOrExplains(() => {
          const report = new Report();
          resolveConfig(undefined, readArguments(args, {}, report).settings, report);
        }),
    ));

  const loadsOrExplains = (text) =>
    acceptsOrExplains(async () => {
      const report = new Report();
      resolveConfig(await draftFile("f", text, report), new Map(), report);
    });

  test("a properties file", () =>
    holds(
      soup(
        "\n",
        "=",
        "#",
        " ",
        '"',
        "ENDPOINTS=",
        "RETRY_GAP=",
        "ENABLE_UPFRONT_Q=",
        "-1",
        "true",
        "http://a.example",
        ",",
      ),
      (text) => loadsOrExplains(`PROTO=http\n${text}`),
    ));

  test("a YAML file", () =>
    holds(
      soup(
        "\n",
        "  ",
        "- ",
        ": ",
        "services:",
        "nodes: ",
        "server: ",
        "https://a.example",
        "&a ",
        "*a",
        "<<: ",
        "[",
        "]",
        "{",
        "}",
        "? ",
        "---",
        "|",
        "!",
      ),
      loadsOrExplains,
    ));

  const key = fc.constantFrom(
    "services",
    "nodes",
    "server",
    "host",
    "port",
    "api",
    "health-check",
    "query-mode",
    "no_node",
    "ping",
    "<<",
    "constructor",
  );
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom("https://a.example", "a", 1, true, null, ""),
      fc.array(tie("tree"), { maxLength: 2 }),
      fc.dictionary(key, tie("tree"), { maxKeys: 3 }),
    ),
  }));
  test("known keys in any shape", () =>
    holds(fc.dictionary(key, tree), (value) => loadsOrExplains(JSON.stringify(value))));
});
