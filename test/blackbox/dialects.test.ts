import { afterEach, describe, expect, test } from "bun:test";
import { check, checkClean, checkRefused } from "../support/check.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

/** Under a name that says nothing, since the dialect is told from the content. */
const file = (text, ...args) => ({ files: { f: text }, args: ["--conf", "f", ...args] });

describe("rlb", () => {
  test("the shape that its program reads, where a missing weight is 1", async () => {
    const text = `services:
  podcast:
    - server: https://one.example/media
      ping: /latest.mp3
      method: GET
      weight: 0
    - server: https://two.example
no_node:
  message: |
    <p>
    PROTO=http
failback: https://archive.example/media
`;
    const { values, services } = await checkClean(file(text));
    expect(values).toMatchObject({ mode: "redirect", failback: "https://archive.example/media" });
    expect(values.no_node_message).toStartWith("<p>");
    expect(services.podcast).toEqual([
      "https://one.example/media weight=0 method=GET ping=/latest.mp3",
      "https://two.example weight=1",
    ]);
  });

  test("the shape in its README, even where a service or node is named like an option", async () => {
    const text = `podcast:
  one:
    server: https://one.example
    weight: 3
  ping:
    server: https://two.example
data:
  1: {server: https://three.example}
api:
  host: {server: https://four.example}
failback: https://archive.example
`;
    const { values, services } = await checkClean(file(text));
    expect(values).toMatchObject({ mode: "redirect", failback: "https://archive.example" });
    expect(services).toEqual({
      podcast: ["https://one.example weight=3 name=one", "https://two.example weight=1 name=ping"],
      data: ["https://three.example weight=1 name=1"],
      api: ["https://four.example weight=1 name=host"],
    });
  });
});

describe("ServiceQ", () => {
  const LEAST = "LISTENER_PORT=5252\nPROTO=http\nENDPOINTS=http://a.example:81,https://b.example\nCONCURRENCY_PEAK=9\n";
  const NODES = ["http://a.example:81 weight=1", "https://b.example weight=1"];

  test("the required keys give a proxy with no pings and no queue, which retries everything", async () => {
    const { values, services } = await checkClean(file(LEAST));
    expect(values).toMatchObject({
      mode: "proxy",
      port: "5252",
      max_concurrent: "9",
      ping: "off",
      retry: "all",
      timeout: "0",
      queue: "none",
      answers: "serviceq",
    });
    expect(services.default).toEqual(NODES);
  });

  test.each([
    ["ENABLE_DEFERRED_Q=true", { queue: "ALL", queue_upfront: "off", queued_status: "503" }],
    [
      "ENABLE_UPFRONT_Q=true\nQ_REQUEST_FORMATS=POST /login !, POST",
      { queue: "POST /login !,POST", queue_upfront: "on", queued_status: "202" },
    ],
    ["Q_REQUEST_FORMATS=POST", { queue: "none" }],
    [
      "OUTGOING_REQUEST_TIMEOUT=-1\nKEEP_ALIVE_TIMEOUT=-1\nRETRY_GAP=2",
      { timeout: "0", idle_timeout: "0", retry_gap: "2" },
    ],
    ["CUSTOM_RESPONSE_HEADERS=X-A: b=c #1|Server", { response_headers: "X-A: b=c #1|Server" }],
    ["SSL_ENABLE=false\nSSL_AUTO_ENABLE=true\nSSL_CERTIFICATE_FILE=/gone\nRETRY_GAP=# later", { retry_gap: "0" }],
  ])("reads %j", async (lines, expected) => {
    expect((await checkClean(file(LEAST + lines))).values).toMatchObject(expected);
  });

  test("a file from Windows, with spaces, quotes, lower case and comments, reads the same", async () => {
    const text = `\ufeff# port: 1\r\n${LEAST.toLowerCase().replace(/=(.*)\n/g, ' = "$1"  # note\r\n')}`;
    const { values, services } = await checkClean(file(Buffer.from(text, "utf16le")));
    expect([values.port, services.default]).toEqual(["5252", NODES]);
  });

  test("flags and variables beat the file and what it implies", async () => {
    const given = file(LEAST, "--ping", "/up", "--nodes", "http://c.example");
    const { values, services } = await checkClean({ ...given, env: { WAYPOST_RETRY: "safe" } });
    expect([values.ping, values.retry, services.default]).toEqual(["/up", "safe", ["http://c.example weight=1"]]);
  });

  test("every fault is named with its line and ServiceQ's key", () =>
    checkRefused(
      file("LISTENER_PORT=web\nPROTO=ftp\nENDPOINTS=a.example\nstray\nENABLE_UPFRONT_Q=sure\nRETRY_GAB=1\n"),
      "f:4: expected KEY=value",
      "f: CONCURRENCY_PEAK is missing",
      "f:2: PROTO: expected http",
      "f:5: ENABLE_UPFRONT_Q: expected true or false",
      "f:1: LISTENER_PORT: expected a whole number",
      "f:3: ENDPOINTS: expected an http",
      "warning: f:6: RETRY_GAB: unknown, and ignored; did you mean RETRY_GAP?",
    ));
});

describe("Spawn", () => {
  const node = { host: "a.example", port: 8080, active: true };
  const spawnFile = (fields, ...args) => file(JSON.stringify({ nodes: [node], ...fields }, null, "\t"), ...args);

  test("a list of nodes gives a replicator with Spawn's defaults", async () => {
    const { values, services } = await checkClean(spawnFile({ host: "" }));
    expect(values).toMatchObject({
      mode: "replicate",
      port: "7117",
      api_port: "7118",
      policy: "priority",
      by_priority: "off",
    });
    expect(values).toMatchObject({ ping: "/", ping_method: "GET", refresh: "10s", metrics_format: "table" });
    expect(services.default).toEqual(["http://a.example:8080 weight=1"]);
  });

  test("every key is read", async () => {
    const { values, services } = await checkClean(
      spawnFile({
        host: "0.0.0.0",
        port: 81,
        api: { host: "localhost", port: 82 },
        "query-mode": { "round-robin": true, "by-priority": true },
        "health-check": { seconds: 3, url: "/health", regexp: "(?i)^ready\\b" },
        nodes: [
          { ...node, priority: -1, maintenance: true },
          { host: "::1", port: 80, active: false },
        ],
      }),
    );
    expect(values).toMatchObject({
      host: "0.0.0.0",
      port: "81",
      api_host: "localhost",
      api_port: "82",
      policy: "round-robin",
    });
    expect(values).toMatchObject({ by_priority: "on", refresh: "3", ping: "/health", ping_pattern: "(?i)^ready\\b" });
    expect(services.default).toEqual([
      "http://a.example:8080 weight=1 maintenance=true priority=-1",
      "http://[::1] weight=1 active=false",
    ]);
  });

  test("its flags beat its file, with one dash or two", async () => {
    const flags =
      "-port 81 --api-port=82 -api-host ::1 -round-robin -by-priority=true -check-sec 4 --check-url /up -check-regexp ok";
    const { files } = spawnFile({ port: 1, "health-check": { seconds: 1 } });
    const { values } = await checkClean({ files, args: ["-config", "f", ...flags.split(" ")] });
    expect(values).toMatchObject({
      port: "81",
      api_port: "82",
      api_host: "::1",
      policy: "round-robin",
      by_priority: "on",
    });
    expect(values).toMatchObject({ refresh: "4", ping: "/up", ping_pattern: "ok" });
  });

  test.each(["-t", "-test", "--test"])("%s is the check command", async (flag) => {
    const { code, stdout } = await runWaypost([flag, "--nodes", (await startServer()).url]);
    expect([code, stdout]).toEqual([0, expect.stringContaining("The configuration is valid.")]);
  });

  test("a missing active, LDAP and an open admin API each draw a warning", async () => {
    const { code, values, services, problems } = await check(
      spawnFile({ nodes: [{ host: "a.example", port: 81 }], auth: { type: "LDAP" }, api: { host: "0.0.0.0" } }),
    );
    expect([code, values.api_host, services.default]).toEqual([
      0,
      "127.0.0.1",
      ["http://a.example:81 weight=1 active=false"],
    ]);
    expect(problems).toEqual(
      [/f:3: .*"active": true/, /auth: LDAP .*--api-token/, /host: .*127.0.0.1 only/].map((line) =>
        expect.stringMatching(line),
      ),
    );
  });

  test("it may start with no nodes, since they can be added through the API", async () => {
    const { code, problems } = await check(spawnFile({ nodes: [], api: { port: 82 } }));
    expect([code, problems]).toEqual([0, [expect.stringContaining("has no nodes")]]);
  });

  test("wrong nodes are named with their lines", async () => {
    const text =
      '{"nodes": [\n{"host": "http://a.example", "port": 1},\n{"host": "b.example", "port": 0},\n{"port": 1}]}';
    await checkRefused(
      file(text),
      "f:2: host: expected a host name",
      "f:3: port: expected a whole number",
      "f:4: a node needs a host",
    );
  });

  test("one of its keys in a native file does not change the mode", async () => {
    const { values, problems } = await check(file("api:\n  port: 82\nnodes:\n  - https://a.example\n"));
    expect([values.mode, problems]).toEqual(["redirect", [expect.stringContaining("f:1: api: unknown")]]);
  });
});
