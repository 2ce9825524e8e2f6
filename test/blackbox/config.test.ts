import { afterEach, describe, expect, test } from "bun:test";
import { check, checkClean, checkRefused } from "../support/check.ts";
import { cleanUp } from "../support/cleanup.ts";

afterEach(cleanUp);

const NODES = { WAYPOST_NODES: "https://a.example" };

describe("sources", () => {
  test("a flag beats a variable, which beats rlb's variable, the file and the default, and check names each", async () => {
    const { values, sources } = await checkClean({
      args: ["--port", "1"],
      env: { ...NODES, WAYPOST_PORT: "2", WAYPOST_REFRESH: "2s", REFRESH: "3s", TIMEOUT: "3s", WAYPOST_RISE: "" },
      files: { "waypost.yml": "port: 4\nrefresh: 4s\ntimeout: 4s\nrise: 4\n" },
    });
    expect(["port", "refresh", "timeout", "rise", "fall"].map((key) => [values[key], sources[key]])).toEqual([
      ["1", "--port"],
      ["2s", "WAYPOST_REFRESH"],
      ["3s", "TIMEOUT"],
      ["4", "waypost.yml:4"],
      ["2", "default"],
    ]);
  });

  const rlbFile = { "other.yml": "services:\n  a:\n    - server: https://a.example\n" };
  const stats = "https://s.example/in";
  test.each([
    ["short flags", { args: ["-p", "81", "-cother.yml", "-r=1m", "-t", "2s", "-s", stats, "--dbg"] }],
    ["long flags", { args: `--port=81 --conf other.yml --refresh 1m --timeout=2s --stats ${stats} --dbg`.split(" ") }],
    ["variables", { env: { PORT: "81", CONF: "other.yml", REFRESH: "1m", TIMEOUT: "2s", STATS: stats, DEBUG: "1" } }],
  ])("rlb's %s work", async (_, given) => {
    const { values } = await checkClean({ ...given, files: rlbFile });
    expect(values).toMatchObject({ port: "81", conf: "other.yml", refresh: "1m", timeout: "2s", stats, dbg: "on" });
  });

  test("variables meant for other programs are no error", async () => {
    const links = {
      WAYPOST_PORT: "tcp://10.0.0.1:80",
      WAYPOST_SERVICE_HOST: "10.0.0.1",
      WAYPOST_PORT_80_TCP_PROTO: "tcp",
    };
    const { values } = await checkClean({ env: { ...NODES, ...links, DEBUG: "app:*" } });
    expect(values).toMatchObject({ port: "7070", dbg: "off" });
  });

  test("flags may be spelled as Go programs and people spell them, and a value is never taken for a flag", async () => {
    const args = ["-port", "81", "—check_ttl=1s", "--sticky", "yes", "--no-check-files", "--data", "-rise"];
    const { values } = await checkClean({ args, env: { ...NODES, WAYPOST_FALL: ' "3" ' } });
    expect(values).toMatchObject({
      port: "81",
      check_ttl: "1s",
      sticky: "on",
      check_files: "off",
      data: "-rise",
      fall: "3",
    });
  });

  test("the first of the usual files is read", async () => {
    const files = { "rlb.yml": "port: 2", "spawn.conf": "{", "sq.properties": "PROTO=x" };
    expect((await checkClean({ env: NODES, files })).values.port).toBe("2");
    expect((await checkClean({ env: NODES, files: { ...files, "waypost.yml": "port: 1" } })).values.port).toBe("1");
  });

  test("a _FILE variable gives its file's content, unless the variable itself is set", async () => {
    const { services, values, problems } = await check({
      env: { WAYPOST_NODES_FILE: "nodes", WAYPOST_PORT_FILE: "port", WAYPOST_PORT: "82" },
      files: { nodes: "\ufeffhttps://a.example;weight=2\r\nhttps://b.example\r\n", port: "81" },
    });
    expect(services.default).toEqual(["https://a.example weight=2", "https://b.example weight=1"]);
    expect([values.port, problems]).toEqual([
      "82",
      ["warning: WAYPOST_PORT_FILE: ignored, because WAYPOST_PORT is set"],
    ]);
  });

  test("a missing or empty secret file stops it", () =>
    checkRefused(
      { env: { ...NODES, WAYPOST_STATS_FILE: "gone", WAYPOST_API_TOKEN_FILE: "empty" }, files: { empty: "\n" } },
      "WAYPOST_STATS_FILE: cannot read gone: it does not exist",
      "WAYPOST_API_TOKEN_FILE: empty is empty",
    ));
});

describe("--nodes", () => {
  test.each([
    "https://a.example/m;weight=5,https://b.example",
    " HTTPS://A.example:443/m/ ; Weight = 5 , https://b.example/ , ",
    "https://a.example/m weight=5 https://b.example",
    "https://a.example/m;weight=5;https://b.example",
  ])("reads %p", async (nodes) => {
    const { services } = await checkClean({ env: { WAYPOST_NODES: nodes } });
    expect(services).toEqual({ default: ["https://a.example/m weight=5", "https://b.example weight=1"] });
  });

  test("may be repeated, replaces the file's default service, and leaves the others", async () => {
    const { services } = await checkClean({
      args: ["--nodes", "https://a.example;maintenance", "--nodes", "http://[::1]:81;ping=up;ping_status=200|3xx"],
      files: { "waypost.yml": "services:\n  default: [https://old.example]\n  other: [https://o.example]\n" },
    });
    expect(services).toEqual({
      default: [
        "https://a.example weight=1 maintenance=true",
        "http://[::1]:81 weight=1 ping=/up ping_status=200-200|300-399",
      ],
      other: ["https://o.example weight=1"],
    });
  });

  test("a node listed twice, or a pool with no weight, draws a warning", async () => {
    const twice = await check({ args: ["--nodes", "https://a.example,https://a.example/;weight=2"] });
    expect(twice.services.default).toEqual(["https://a.example weight=3"]);
    expect(twice.problems).toEqual([expect.stringContaining("listed twice")]);
    const idle = await check({ args: ["--nodes", "https://a.example;weight=0"] });
    expect(idle.problems).toEqual([expect.stringContaining("weight 0")]);
  });
});

describe("errors", () => {
  test("all come at once, each with its place and what was expected, and with no stack trace", () =>
    checkRefused(
      {
        args: ["--prot", "80", "--timeout", "soon", "--rise"],
        env: { WAYPOST_PORT: "70000", WAYPOST_NODES: "a.example", WAYPOST_STIKY: "on" },
        files: {
          "waypost.yml":
            "sticky: maybe\nservices:\n  a:\n    - server: https://a.example\n      weight: -1\n    - ping: /x\n",
        },
      },
      "--prot: unknown flag; did you mean --port?",
      "--rise: needs a value",
      'WAYPOST_PORT: expected a whole number from 0 to 65535, got "70000"',
      'waypost.yml:1: sticky: expected true or false, got "maybe"',
      /^--timeout: expected a duration such as 30s.* got "soon"$/,
      /^waypost.yml:5: weight: expected a number from 0 .* got "-1"$/,
      "waypost.yml:6: a node needs a server",
      /^WAYPOST_NODES, node 1: expected an http.* got "a.example"$/,
      "warning: WAYPOST_STIKY: unknown, and ignored; did you mean WAYPOST_STICKY?",
    ));

  test("no nodes at all says how to give some", async () => {
    await checkRefused({}, "no nodes: set WAYPOST_NODES=");
    await checkRefused({ files: { "rlb.yml": "# nothing yet\n" } }, /^no nodes: .* list some in rlb.yml$/);
  });

  test("a switch takes no other value than true or false", () =>
    checkRefused(
      { env: NODES, args: ["--round-robin=maybe", "--probe=later"] },
      "--round-robin: expected true",
      "--probe: expected true",
    ));

  test("a value cannot drive the terminal or fill it", async () => {
    const { output } = await checkRefused(
      { env: NODES, args: ["--port", `\x1b[2J\n${"9".repeat(5000)}`] },
      "--port: expected",
    );
    expect(output).not.toContain("\x1b");
    expect(output.length).toBeLessThan(250);
  });
});

describe("secrets are never printed", () => {
  const inFile = (text) => ({ files: { "waypost.yml": text } });
  test.each([
    [
      "a token",
      0,
      { args: ["--api-token", "hunter2"], env: { WAYPOST_STATS: "https://u:hunter2@s.example/?k=hunter2" } },
    ],
    ["a password with odd characters", 0, { args: ["--stats", "https://u:hunter2, hunter2@s.example/"] }],
    ["a query after an address", 0, { args: ["--stats", "https://s.example/?to=a@b.example&k=hunter2"] }],
    ["a URL from a secret file", 0, { env: { WAYPOST_STATS_FILE: "s" }, files: { s: "https://s.example/hunter2" } }],
    ["a wrong token", 1, { args: ["--api-token", "hunter2 hunter2"] }],
    ["a wrong URL", 1, { args: ["--stats", "u:hunter2@s.example", "--failback", "https://u:hunter2/x@f.example"] }],
    ["a node's password", 1, { args: ["--nodes", "https://u:hunter2@a.example"] }],
    ["the value of a misspelt flag", 1, { args: ["--api-tokn", "hunter2", "-api-tokn=hunter2"] }],
    ["the value of a misspelt name", 0, { env: { WAYPOST_API_TOKN: "hunter2" }, ...inFile("api_tokn: hunter2") }],
    ...["*hunter2", "!hunter2", "&hunter2", "|hunter2", '"hunter2', "hunter2: x"].map((token) => [
      `a token that YAML misreads, ${token}`,
      1,
      inFile(`api_token: ${token}\n`),
    ]),
  ])("%s", async (_, code, given) => {
    const result = await check({ ...given, env: { ...NODES, ...given.env } });
    expect(result.output).not.toContain("hunter2");
    expect(result.code).toBe(code);
  });
});
