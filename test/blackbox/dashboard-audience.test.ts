import { afterAll, afterEach, beforeEach, expect } from "bun:test";
import { readFileSync } from "node:fs";
import { writeHistory } from "../../src/stats/counts/history.ts";
import { DAY_MS, dayOf } from "../../src/stats/counts/messages.ts";
import { closeBrowser, MARKUP, openDashboard } from "../support/browser.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { listener, startCounting } from "../support/counts.ts";
import { startFeed } from "../support/feeds.ts";
import { startMirror } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { awayFromMidnight, until } from "../support/wait.ts";

beforeEach(awayFromMidnight);
afterEach(cleanUp);
afterAll(closeBrowser);

const inBrowser = testWith("chromium");
const daysAgo = (days) => (dayOf(Date.now()) - days) * DAY_MS;

/** `count` listeners of a file, `age` days ago. */
function hits(file, age, count, rest = {}) {
  const hit = { time: daysAgo(age), service: "pod", file, node: "http://a.test", country: "DE", agent: "AntennaPod/3" };
  return Array.from({ length: count }, (_, index) => ({ ...hit, address: `198.51.100.${index}`, ...rest }));
}

/** Serves a feed of `[title, age in days, file, other file]`. */
async function feedOf(service, episodes) {
  const items = episodes.map(([title, age, ...files]) => {
    const date = age === undefined ? "" : `<pubDate>${new Date(daysAgo(age)).toUTCString()}</pubDate>`;
    const enclosures = files.map((file) => `<enclosure url="http://127.0.0.1/${service}/${file}" type="audio/mpeg"/>`);
    return `<item><title><![CDATA[${title}]]></title><guid>${files[0]}</guid>${date}${enclosures.join("")}</item>`;
  });
  return (await startFeed(...items)).address;
}

/** `feeds` has each service's feed, or undefined. Its one mirror has every file. */
async function openAudience(feeds, data, episodes) {
  const { url } = await startMirror();
  const services = Object.entries(feeds).map(
    ([name, feed]) => `  ${name}: { ${feed ? `feed: "${feed}", ` : ""}nodes: [{ server: "${url}" }] }`,
  );
  const waypost = await startCounting(`services:\n${services.join("\n")}`, data);
  await until(async () => (await (await waypost.api("/episodes?limit=9999")).json()).results.length === episodes);
  return { waypost, page: await openDashboard(`${waypost.apiUrl}/`) };
}

const cardsOf = (page) => page.getByRole("region").evaluateAll((cards) => cards.map((card) => card.ariaLabel));

inBrowser("a podcast leads with its episodes, whose figures are compared, absent or 0 as they truly are", async () => {
  const data = folder();
  writeHistory(data, daysAgo(40), [
    ...[hits("a.mp3", 40, 10), hits("a.mp3", 34, 5), hits("a.mp3", 33, 4), hits("a.mp3", 10, 1)].flat(),
    ...[hits("b.mp3", 9, 30), hits("b.ogg", 9, 15, { agent: "Overcast/3 iOS", country: "unknown" })].flat(),
    ...[hits("old.mp3", 3, 4), hits("b.mp3", 2, 6, { agent: "iTMS" })].flat(),
    ...hits("tool.iso", 1, 7, { service: "iso", isPodcast: false }),
  ]);
  const pod = await feedOf("pod", [
    [MARKUP, 2, "c.mp3"],
    ["Café stories", 9, "b.mp3", "b.ogg"],
    ["The start", 40, "a.mp3"],
    ["Before counting", 90, "old.mp3"],
    ["Undated", undefined, "u.mp3"],
  ]);
  const { waypost, page } = await openAudience({ iso: undefined, pod }, data, 5);
  const card = page.card("Episodes");
  await page.reads(card, /Café stories \d+ \w+ \d+ 45 45 not yet 45 The start \d+ \w+ \d+ 10 15 19 20 Before/);
  await page.reads(card, /\d{4} 0 not yet not yet 0 Café.* (not counted ){3}4 Undated (no date ){3}0$/);
  await page.reads(
    page.card("Downloads"),
    /In this period 50 .* Today 0 .* 7 days 30 median .* 30 days 19 of one episode/,
  );
  await page.reads(page.card("Apps"), "AntennaPod 35 70% Overcast 15 30%");
  await page.reads(page.card("Devices"), "Android Phone 35 70% Apple iPhone 15 30%");
  await page.reads(page.card("Countries"), "Germany 35 70% Unknown 15 30%");
  await page.reads(page.card("Left out"), /6 of 56 requests.* Feed pollers .* 6 11%/);
  expect((await cardsOf(page)).slice(0, 9).join()).toBe(
    "Status,Downloads,Episodes,Apps,Devices,Countries,Left out,Files,Traffic",
  );
  expect(await page.getByRole("note").count()).toBe(0);

  await page.getByLabel("Order of the episodes").selectOption("first_30_days");
  await page.reads(card, "Total The start");
  await page.getByLabel("Find an episode").fill("STORIES cafe");
  await card.getByRole("button", { expanded: false }).click();
  await page.reads(card, "First 7 days 45 No. 1 of 2 · 50% above typical First 30 days not yet");
  await card.locator(".u-over").hover({ position: { x: 10, y: 50 } });
  await page.reads(card, "Downloads45 ");
  await page.getByLabel("Find an episode").fill("");
  await page.expectFit("podcast");
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.button("Save CSV of the episodes").click(),
  ]);
  expect(readFileSync(await download.path(), "utf8")).toContain('"a.mp3",20,10,15,19');

  await page.getByLabel("Period").selectOption("Last 90 days");
  await page.reads(page.card("Apps"), "AntennaPod 54 78%");
  await waypost.where("/iso/favicon.ico", listener("198.51.100.1"));
  await page.getByLabel("Service of the audience").selectOption("iso");
  await page.reads(page.card("Files"), /Requests tool.iso 7 7$/);
  await page.reads(page.card("Left out"), "Site files");
  expect((await cardsOf(page)).slice(0, 6).join()).toBe("Status,Downloads,Files,Countries,Left out,Traffic");
  await page.getByLabel("Period").selectOption({ index: 6 });
  await page.reads(page.card("Downloads"), "In this period – the counts begin on");
  expect((await cardsOf(page)).slice(0, 3).join()).toBe("Status,Downloads,Traffic");
  await page.expectClean();
});

inBrowser("2,000 episodes of two shows are paged and searched, before anything is counted", async () => {
  const longFeed = (name) =>
    feedOf(
      name,
      Array.from({ length: 1000 }, (_, age) => [`Part ${age} of ${name}`, age, `${age}.mp3`]),
    );
  const { page } = await openAudience({ news: await longFeed("news"), talk: await longFeed("talk") }, folder(), 2000);
  const card = page.card("Episodes");
  await page.reads(page.card("Downloads"), "No downloads yet");
  await page.reads(card, "1–10 of 1,000");
  await page.getByLabel("Service of the audience").selectOption("");
  await page.reads(card, "1–10 of 2,000");
  await card.getByRole("button", { name: "Next" }).click();
  await page.reads(card, /Part 5 of news .* · news .* 11–20 of 2,000/);
  await page.getByLabel("Find an episode").fill("999");
  await page.reads(card, /Total Part 999 of news .* Part 999 of talk .* 0$/);
  await page.getByLabel("Find an episode").fill("(.*");
  await page.reads(card, "No episode matches");
  await page.expectClean();
});
