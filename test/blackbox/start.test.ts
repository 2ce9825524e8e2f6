import { afterEach, expect, test } from "bun:test";
import { readdirSync, readFileSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { testUnless } from "../support/programs.ts";
import { BINARY, onDeno, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

const onBinary = testUnless(onDeno && "only Bun has these settings");

test("one variable is a whole deployment, which writes no file and exits 0 on SIGTERM", async () => {
  const mirror = await startServer();
  const waypost = await startWaypost([], { env: { WAYPOST_NODES: `${mirror.url};weight=5` } });
  const response = await waypost.get("/shows/a.mp3");
  expect([response.status, response.headers.get("location")]).toEqual([302, `${mirror.url}/shows/a.mp3`]);
  expect(await waypost.stop()).toBe(0);
  expect(readdirSync(waypost.cwd)).toEqual([]);
});

onBinary("the binary tunes Bun as it starts, and keeps its name and the operator's own settings", async () => {
  const mirror = await startServer();
  const link = join(folder(), "downloads");
  symlinkSync(BINARY, link);
  const args = ["--nodes", mirror.url, "--no-node-message", "", "--redirect-ttl", "1m"];
  const { pid, get } = await startWaypost(args, { command: [link], env: { MIMALLOC_PURGE_DELAY: "7" } });
  const read = (name) => readFileSync(`/proc/${pid}/${name}`, "utf8").split("\0");
  expect(read("environ")).toContain("BUN_JSC_heapGrowthMaxIncrease=0.65");
  expect(read("environ").filter((line) => line.startsWith("MIMALLOC_PURGE_DELAY"))).toEqual(["MIMALLOC_PURGE_DELAY=7"]);
  expect(read("comm")).toEqual(["downloads\n"]);
  expect(read("cmdline").slice(0, 1 + args.length)).toEqual([link, ...args]);
  expect((await get("/a.mp3")).headers.get("cache-control")).toBe("public, max-age=60");
});

onBinary("the binary keeps a descriptor that a wrapper hands it, such as a lock or a config", async () => {
  const mirror = await startServer();
  const cwd = folder({ handed: `services: { default: [{ server: "${mirror.url}" }] }` });
  const prefix = ["sh", "-c", 'exec "$@" 7<handed', "sh"];
  const { pid, get, stderr } = await startWaypost(["--conf", "/dev/fd/7"], { cwd, prefix });
  expect((await get("/a.mp3")).headers.get("location")).toBe(`${mirror.url}/a.mp3`);
  expect(readlinkSync(`/proc/${pid}/fd/7`)).toBe(join(cwd, "handed"));
  expect(stderr).toContain("running without its memory tuning");
});
