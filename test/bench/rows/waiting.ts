// How many listeners wait for a file check, when every mirror and the reference are 80 ms away.
import assert from "node:assert/strict";
import { drive, requestText } from "../../soak/client.ts";
import { startSink } from "../../soak/sink.ts";
import { item, startFeed } from "../../support/feeds.ts";
import { withAdmin } from "../../support/proxy.ts";
import { alone } from "../measure.ts";
import { startWaypost } from "../servers.ts";
import { sendWithWrk } from "../wrk.ts";

const DISTANCE_MS = 80;
const MIRRORS = 5;
const FILES = 100_000;
/** Nearly three hours at 100 a second, which is about half of the time between two syncs of a Debian mirror. */
const WARM_UP_REQUESTS = 1_000_000;
const EPISODES = 500;

/** Servers that have every file and the same trace. `checks` counts the requests for files that reach any of them. */
function startFleet(count) {
  const trace = `${Math.floor(Date.now() / 1000)}\n`;
  const fleet = { distance: DISTANCE_MS, checks: 0 };
  const answer = async ({ url }) => {
    if (url.endsWith(".mp3")) fleet.checks++;
    if (fleet.distance > 0) await Bun.sleep(fleet.distance);
    return url.endsWith("/trace")
      ? new Response(trace)
      : new Response("audio", { headers: { "Content-Type": "audio/mpeg" } });
  };
  return Object.assign(fleet, { urls: Array.from({ length: count }, () => startSink(answer).url) });
}

/**
 * A listener has waited if Waypost's histogram has the redirect at over 25 ms. One from memory takes under 1 ms, and one
 * that needs a check at least 80. A clock in the client would also count each time that the client is kept from a core.
 */
async function listen({ port, metric }, fleet, { perSecond, seconds, nextFile }) {
  const answeredAtOnce = () => metric('request_duration_seconds_bucket{le="0.025"');
  const paths = Array.from({ length: perSecond * seconds }, () => `/${nextFile()}.mp3`);
  const total = paths.length;
  const [atOnceBefore, checksBefore] = [await answeredAtOnce(), fleet.checks];
  const tally = await drive(port, {
    connections: Math.ceil(perSecond / 2),
    total,
    perSecond,
    request: (number) => requestText("GET", paths[number]),
    isRight: ({ head }, number) =>
      fleet.urls.slice(0, MIRRORS).some((url) => head.includes(`: ${url}${paths[number]}\r\n`)),
  });
  assert.deepEqual(tally, { 302: total });
  const atOnce = (await answeredAtOnce()) - atOnceBefore;
  return { waited: 1 - atOnce / total, checks: (fleet.checks - checksBefore) / total };
}

async function startOn(fleet, args) {
  return withAdmin(await startWaypost(["--nodes", fleet.urls.slice(0, MIRRORS).join(), "--api-port", "0", ...args]));
}

const archive = alone("Waypost trusting the trace", async () => {
  const fleet = startFleet(MIRRORS + 1);
  const args = ["--check-files", "--reference", fleet.urls[MIRRORS], "--trace", "/trace", "--trust-trace"];
  const waypost = await startOn(fleet, args);
  // Zipf's law: a file's chance is inversely proportional to its rank.
  const nextFile = () => Math.floor(FILES ** Math.random());
  const lua = `function request() return wrk.format(nil, "/" .. math.floor(${FILES} ^ math.random()) .. ".mp3") end\n`;
  const cold = await listen(waypost, fleet, { perSecond: 100, seconds: 5, nextFile });
  // Hours of listeners fit into seconds only while the servers are near. Waypost then has to learn their distance again.
  const afterWarmUp = async () => {
    fleet.distance = 0;
    await sendWithWrk(waypost.url, WARM_UP_REQUESTS, { lua });
    fleet.distance = DISTANCE_MS;
    await listen(waypost, fleet, { perSecond: 200, seconds: 3, nextFile });
    return listen(waypost, fleet, { perSecond: 200, seconds: 20, nextFile });
  };
  return { cold, warm: await afterWarmUp(), later: await afterWarmUp() };
});

const podcast = alone("Waypost with a feed", async () => {
  const fleet = startFleet(MIRRORS);
  const feed = await startFeed(...Array.from({ length: EPISODES }, (_, number) => item(`${number}.mp3`, 1 + number)));
  const waypost = await startOn(fleet, ["--feed", feed.address, "--check-stale", "1h"]);
  // Each episode is as likely as any other, which leaves a cache the least to gain.
  const minute = { perSecond: 1, seconds: 60, nextFile: () => Math.floor(EPISODES * Math.random()) };
  return { cold: await listen(waypost, fleet, minute), warm: await listen(waypost, fleet, minute) };
});

const waiting = (when) => ({ unit: "% wait", lessIsBetter: true, of: (sample) => 100 * sample[when].waited });

export const rows = [
  {
    name: "wait-archive",
    work: "5 mirrors at 80 ms, Zipf over 100,000 files, `--trust-trace`; after 1,000,000 requests",
    metric: waiting("warm"),
    subject: archive,
    must: 2,
    aim: 0,
  },
  {
    name: "wait-archive-checks",
    work: "the same",
    metric: { unit: "checks/request", lessIsBetter: true, of: ({ warm }) => warm.checks },
    subject: archive,
    must: 0.1,
    aim: 0.02,
  },
  { name: "wait-archive-later", work: "the same, after 2,000,000", metric: waiting("later"), subject: archive },
  { name: "wait-archive-cold", work: "the same, in the first 500 requests", metric: waiting("cold"), subject: archive },
  {
    name: "wait-feed",
    work: "a 500-episode feed at a request a second, `--check-stale 1h`; the second minute",
    metric: waiting("warm"),
    subject: podcast,
    must: 2,
    aim: 0,
  },
  { name: "wait-feed-cold", work: "the same, in the first minute", metric: waiting("cold"), subject: podcast },
].map((row) => ({ ...row, once: true }));
