import { afterEach, beforeEach, expect, test } from "bun:test";
import { Hono } from "hono";
import { addDownloadRoutes } from "../../src/admin/download-routes.ts";
import { Counts } from "../../src/stats/counts/counts.ts";
import { writeHistory } from "../../src/stats/counts/history.ts";
import { EpisodeCatalog } from "../../src/stats/episodes.ts";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { awayFromMidnight } from "../support/wait.ts";

beforeEach(awayFromMidnight);
afterEach(cleanUp);

const DAY = 86_400_000;
const hit = (file, address) => ({
  service: "pod",
  file,
  node: "http://m.test",
  country: "DE",
  address,
  agent: "App/1",
});

async function startCounts(data) {
  const counts = new Counts(data, new EpisodeCatalog(), { warn() {} });
  await counts.start({ countsDays: 400, countsFiles: 100, services: [] });
  defer(() => counts.close());
  return counts;
}

test("episodes are listed newest first with their figures, by service, in pages and as CSV", async () => {
  const [data, now] = [folder(), Date.now()];
  writeHistory(
    data,
    now - 20 * DAY,
    [10, 9, 2].map((age) => ({ ...hit("1.mp3", "192.0.2.1"), time: now - age * DAY })),
  );
  const counts = await startCounts(data);
  const episode = (service, guid, title, published) => ({ service, guid, title, published, files: [`${guid}.mp3`] });
  counts.episodes.set("pod", [episode("pod", "0", "Undated"), episode("pod", "1", '=One, "a"', now - 10 * DAY)]);
  counts.episodes.set("talk", [episode("talk", "2", "Two", now)]);
  const admin = new Hono();
  addDownloadRoutes(admin, counts);
  const read = async (query) => (await admin.request(`/episodes?${query}`)).json();

  const published = new Date(now - 10 * DAY).toISOString();
  expect((await read("")).results.map(({ guid }) => guid)).toEqual(["2", "1", "0"]);
  expect(await read("limit=1&after=1")).toEqual({
    next: 2,
    results: [
      {
        service: "pod",
        guid: "1",
        title: '=One, "a"',
        published,
        file: "1.mp3",
        downloads: 3,
        first_day: 1,
        first_7_days: 2,
        first_30_days: null,
      },
    ],
  });
  expect((await (await admin.request("/episodes?service=pod&format=csv")).text()).trim().split("\r\n")).toEqual([
    "service,guid,title,published,file,downloads,first_day,first_7_days,first_30_days",
    `"pod","1","'=One, ""a""","${published}","1.mp3",3,1,2,`,
    '"pod","0","Undated",,"0.mp3",0,,,',
  ]);
});

test("a hit waits to learn whether its file is missing, but not past a failure, the bound or shutdown", async () => {
  const data = folder();
  const counts = await startCounts(data);
  const add = (file, address, isMissing) => counts.addWhenKnown({ ...hit(file, address), referer: "" }, isMissing);
  const byFile = (source) => source.query({ by: "file", limit: 10, offset: 0 });
  add("typo", "a", Promise.resolve(true));
  add("old", "a", Promise.resolve(false));
  add("old", "b", Promise.reject(new Error("the check failed")));
  await Bun.sleep(0);
  const never = new Promise(() => {});
  for (let index = 0; index < 10_005; index++) add("slow", String(index), never);
  expect(await byFile(counts)).toEqual([
    { key: "slow", requests: 5, downloads: 5 },
    { key: "old", requests: 2, downloads: 2 },
    { key: "typo", requests: 1, downloads: 0 },
  ]);
  await counts.close();
  expect((await byFile(await startCounts(data)))[0]).toEqual({ key: "slow", requests: 10_005, downloads: 10_005 });
});

test("episodes of the same moment are listed by service, whichever feed was read first", () => {
  const catalog = new EpisodeCatalog();
  for (const service of ["talk", "news"]) {
    const episodes = ["b", "a"].map((guid) => ({ service, guid, title: "", published: DAY, files: [`${guid}.mp3`] }));
    catalog.set(service, episodes);
  }
  expect(catalog.list().map(({ service, guid }) => `${service} ${guid}`)).toEqual([
    "news b",
    "news a",
    "talk b",
    "talk a",
  ]);
});
