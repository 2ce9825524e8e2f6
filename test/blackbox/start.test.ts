import { afterEach, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { cleanUp } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);

test("one variable is a whole deployment, which writes no file and exits 0 on SIGTERM", async () => {
  const mirror = await startServer();
  const waypost = await startWaypost([], { env: { WAYPOST_NODES: `${mirror.url};weight=5` } });
  const response = await waypost.get("/shows/a.mp3");
  expect([response.status, response.headers.get("location")]).toEqual([302, `${mirror.url}/shows/a.mp3`]);
  expect(await waypost.stop()).toBe(0);
  expect(readdirSync(waypost.cwd)).toEqual([]);
});
