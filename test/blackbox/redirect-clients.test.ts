import { afterEach, expect } from "bun:test";
import { randomBytes } from "node:crypto";
import { cleanUp } from "../support/cleanup.ts";
import { runClient, startRedirector, urlsOf } from "../support/mirrors.ts";
import { startNginx } from "../support/nginx.ts";
import { testWith } from "../support/programs.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const NAMES = ["The Long Show.mp3", "take#2.mp3", "libfoo+extra~1.deb", "søndag/日本.mp3", "50% [a&b]='c';.mp3"];

testWith(
  "nginx",
  "curl",
  "wget",
)("curl and wget get the right bytes while a mirror stops and starts", async () => {
  const files = Object.fromEntries(NAMES.map((name) => [`media/${name}`, randomBytes(100_000)]));
  const [steady, flaky, empty] = [await startNginx(files), await startNginx(files), await startNginx()];
  const nodes = [steady, flaky, empty].map(({ url }) => `${url}/media`);
  const waypost = await startRedirector(nodes, ["--check-files", "--check-ttl", "0", "--refresh", "400ms"]);
  const fetchAll = async () => {
    for (const name of NAMES) {
      const escaped = encodeURIComponent(name);
      for (const path of [`/${escaped.replace("%2F", "/")}`, `/api/v1/jump/default?url=/${escaped}`]) {
        const copies = await Promise.all([
          runClient("curl", ["-fsSLg", waypost.url + path]),
          runClient("wget", ["-nv", "--tries=1", "-O-", waypost.url + path]),
        ]);
        expect([path, ...copies.map((copy) => copy.equals(files[`media/${name}`]))]).toEqual([path, true, true]);
      }
    }
  };
  await fetchAll();
  await flaky.stop();
  await fetchAll();
  await waypost.logged(/node is down/);
  await flaky.start();
  await until(async () => String(await waypost.origins("/take%232.mp3")) === String(urlsOf(steady, flaky)));
  await steady.stop();
  await fetchAll();
});
