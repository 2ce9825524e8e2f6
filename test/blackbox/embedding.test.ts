import { afterEach, describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { startMirror } from "../support/mirrors.ts";
import { startNats } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { BUN, DENO, getFrom, startProgram } from "../support/scripts.ts";
import { until } from "../support/wait.ts";
import { onDeno, ROOT } from "../support/waypost.ts";

afterEach(cleanUp);

testWith("nats-server")("with NATS and no data folder, a queue in the working directory is not opened", async () => {
  const config = { mode: "proxy", ping: "off", nodes: (await startServer()).url, nats: (await startNats()).url };
  const command = [...(onDeno ? DENO : BUN), join(ROOT, "test/support/embedder.ts"), JSON.stringify(config)];
  const cwd = folder();
  mkdirSync(join(cwd, "waypost-data"));
  writeFileSync(join(cwd, "waypost-data/queue.db"), "another program's file, and no database");
  const host = startProgram(command, { cwd, env: { LISTEN: String(await freePort()) } });
  await host.logged(/ready/);
  expect([await host.stop(), readdirSync(join(cwd, "waypost-data"))]).toEqual([0, ["queue.db"]]);
});

for (const client of ["", "fetch"]) {
  async function startHost(config, { cwd = folder(), env = {} } = {}) {
    const port = await freePort();
    const command = [...(onDeno ? DENO : BUN), join(ROOT, "test/support/embedder.ts"), JSON.stringify(config), client];
    const host = startProgram(command, { cwd, env: { LISTEN: String(port), ...env } });
    await host.logged(/ready/);
    return Object.assign(host, { get: (path, init) => getFrom(port, path, init) });
  }

  describe(`embedded, with ${client || "its own client"}`, () => {
    test("redirects, counts and reports the client, and heeds no variable or file", async () => {
      const [lacking, having, stats] = [
        await startMirror({}),
        await startMirror({ "/a.mp3": "a" }),
        await startServer(),
      ];
      const cwd = folder({ "waypost.yml": "port: many" });
      const config = {
        nodes: [lacking.url, { server: having.url }],
        check_files: true,
        stats: stats.url,
        data: "data",
      };
      const host = await startHost(config, { cwd, env: { WAYPOST_MODE: "proxy" } });
      await host.logged(/(?:node is up[\s\S]*){2}/);
      expect((await host.get("/a.mp3")).headers.get("location")).toBe(`${having.url}/a.mp3`);
      expect(await host.stop()).toBe(0);
      expect(JSON.parse(stats.requests[0].body)).toMatchObject({ from_ip: "127.0.0.1", file_name: "a.mp3" });
      expect(readdirSync(join(cwd, "data"))).toContain("counts.db");
    });

    test("proxies bodies, cookies and odd statuses, and queues for a node that is away", async () => {
      const node = await startServer((request, response) => {
        if (request.url === "/zipped")
          return response.writeHead(200, { "Content-Encoding": "gzip" }).end(gzipSync("plain"));
        if (request.url === "/same") return response.writeHead(304).end();
        if (request.url === "/moved") return response.writeHead(302, { Location: "/zipped" }).end();
        response.writeHead(201, { "Set-Cookie": ["a=1", "b=2"] }).end(request.body);
      });
      const host = await startHost({ mode: "proxy", nodes: node.url, ping: "off", data: "data" });
      const body = randomBytes(3_000_000);
      const echo = await host.get("/echo%2Fa?b=%20", { method: "POST", body });
      expect([echo.status, echo.headers.getSetCookie()]).toEqual([201, ["a=1", "b=2"]]);
      expect(body.equals(await echo.bytes())).toBe(true);
      const [{ url, headers }] = node.requests;
      expect([url, headers["x-forwarded-for"]]).toEqual(["/echo%2Fa?b=%20", "127.0.0.1"]);
      // Deno's fetch sends any stream in chunks.
      expect(headers["content-length"]).toBe(onDeno && client ? undefined : "3000000");
      expect(await (await host.get("/zipped")).text()).toBe("plain");
      expect((await host.get("/same")).status).toBe(304);
      expect((await host.get("/moved")).status).toBe(302);
      expect((await host.get("/", { method: "HEAD" })).status).toBe(201);
      expect((await host.get("/", { method: "POST" })).status).toBe(201);

      await node.stop();
      expect((await host.get("/later", { method: "PUT", body: "kept" })).status).toBe(202);
      await node.start();
      expect(String((await until(() => node.requests.find(({ url }) => url === "/later"))).body)).toBe("kept");
      expect(await host.stop()).toBe(0);
    });

    test("streams a response, and drops the node's connection when the client leaves", async () => {
      let [stream, dropped] = [undefined, false];
      const node = await startServer((request, response) => {
        request.socket.on("close", () => {
          dropped = true;
        });
        stream = response;
        response.write("one");
      });
      const host = await startHost({ mode: "proxy", nodes: node.url, ping: "off", data: "data" });
      const leave = new AbortController();
      const reader = (await host.get("/events", { signal: leave.signal })).body.getReader();
      const next = async () => Buffer.from((await reader.read()).value).toString();
      expect(await next()).toBe("one");
      stream.write("two");
      expect(await next()).toBe("two");
      leave.abort();
      await until(() => dropped);
    });

    test("replicates a write, and ends after close though a ping and a delivery hang", async () => {
      const answersPings = (request, response) => request.url === "/" && response.end();
      const [good, stuck, silent] = [await startServer(), await startServer(answersPings), await startServer(() => {})];
      const nodes = [good.url, stuck.url, silent.url];
      const host = await startHost({ mode: "replicate", nodes, timeout: "10m", data: "data" });
      expect(await (await host.get("/a", { method: "POST", body: "x" })).text()).toBe("ok");
      await until(() => stuck.requests.some(({ url }) => url === "/a") && silent.requests.length > 0);
      expect(await host.stop()).toBe(0);
    });
  });
}
