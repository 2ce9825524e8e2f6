import { afterEach, describe, expect, test } from "bun:test";
import { check, checkClean, checkRefused } from "../support/check.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { runWaypost, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const NODES = { WAYPOST_NODES: "https://a.example;weight=5,https://b.example" };

function expectLines(summary, lines) {
  expect(
    lines.filter((line) => !summary.includes(line)),
    summary,
  ).toEqual([]);
}

describe("check's summary", () => {
  test("comes first, says what is off, and adds no line that a search for a key or a node finds", async () => {
    const { summary, output } = await checkClean({ env: NODES, args: ["--check-ttl", "1m", "--port", "81"] });
    expect(summary).toStartWith("What you set\n --nodes 2 nodes WAYPOST_NODES\n --check-ttl 1m --check-ttl\n");
    expectLines(summary, [
      "/FILE is redirected to one of a.example (83%), b.example (17%), by weight.",
      "File check Off",
      "Last resort None",
      "Freshness Off",
      "Counts Off",
      "Alerts Off",
      "Dashboard Off",
      "Port 81 of every address, by plain HTTP",
    ]);
    for (const search of [/^\s*port /gm, /check_ttl/g, /service default/g, /b\.example +weight/g, /valid/g]) {
      expect(output.match(search)).toHaveLength(1);
    }
  });

  test("follows each service's own options, and shows no secret", async () => {
    const file = `data: counts
alert: https://chat.example/hunter2
services:
  podcast:
    feed: https://a.example/feed.xml?key=hunter2
    failback: https://archive.example
    nodes: ["https://a.example/get?key=hunter2", "https://b.example;maintenance"]
  debian:
    trace: /lastsync
    ping: off
    nodes: ["https://c.example;priority=1;query=key=hunter2", "https://d.example;networks=10.0.0.0/8"]
`;
    const { summary } = await checkClean({ files: { "waypost.yml": file } });
    const [set, podcast, debian, server] = summary.split("\n\n");
    expectLines(set, ["--data counts waypost.yml:1", '--trace /lastsync waypost.yml:9, for "debian"']);
    expectLines(podcast, [
      "/podcast/FILE is redirected to a.example/get?***.",
      "Not in rotation b.example",
      "A mirror is asked for the file",
      "the client goes to archive.example",
      "counted by episode and app",
    ]);
    expectLines(debian, [
      "c.example, d.example, by priority, then by where the client is, then by weight",
      "no node is pinged",
      "File check Off",
      "/lastsync is over 12h behind",
      "counted by file",
    ]);
    expectLines(server, ["once it has lasted 2m"]);
    expect(summary).not.toContain("hunter2");
  });

  test.each([
    ["--mode proxy --policy round-robin", ["a.example, b.example, in turn", "no node takes it: POST, PUT, PATCH"]],
    ["--mode proxy --queue none", ["Queue Off"]],
    ["--mode replicate --data d", ["every active node, in one order: a.example, b.example", "Writes wait in d"]],
  ])("describes %s", async (args, lines) => {
    const { summary } = await checkClean({ env: NODES, args: args.split(" ") });
    expectLines(summary, lines);
    expect(summary).not.toContain("File check");
  });
});

test("failback: indented as a service draws a warning", async () => {
  const file = "services:\n  podcast:\n    - https://a.example\n  failback: https://archive.example\n";
  const { code, problems } = await check({ files: { "waypost.yml": file } });
  expect([code, problems]).toEqual([
    0,
    [expect.stringContaining("waypost.yml:4: failback: read as the name of a service")],
  ]);
});

describe("waypost.yaml", () => {
  const MANIFEST = "kind: Deployment\n---\nkind: Service\n";

  test("is found by the server and by the commands that talk to it", async () => {
    const [mirror, port] = [await startServer(), await freePort()];
    const cwd = folder({ "waypost.yaml": `host: 127.0.0.1\nport: ${port}\nnodes: ${mirror.url}\n` });
    const waypost = await startWaypost([], { cwd, ownPort: true });
    expect((await waypost.get("/a.mp3")).headers.get("location")).toBe(`${mirror.url}/a.mp3`);
    expect((await runWaypost(["ping"], { cwd })).code).toBe(0);
  });

  test("has its faults named", () =>
    checkRefused(
      { files: { "waypost.yaml": "nodes: https://a.example\nport: x\n" } },
      "waypost.yaml:2: port: expected",
    ));

  test.each([
    ["WAYPOST_NODES", { env: NODES }],
    ["rlb.yml", { files: { "rlb.yml": "nodes: https://a.example" } }],
  ])("changes nothing beside %s, and says so", async (source, { env, files }) => {
    const { code, values, problems } = await check({ env, files: { ...files, "waypost.yaml": "port: 1" } });
    const warning = `warning: waypost.yaml: not read, since there is ${source}; to use it, add --conf waypost.yaml`;
    expect([code, values.port, problems]).toEqual([0, "7070", [warning]]);
  });

  test("of another program does not stop a command that needs no nodes", async () => {
    const { port } = await startWaypost(["--nodes", (await startServer()).url]);
    const cwd = folder({ "waypost.yaml": MANIFEST });
    expect((await runWaypost(["ping", "--host", "127.0.0.1", "--port", String(port)], { cwd })).code).toBe(0);
  });
});
