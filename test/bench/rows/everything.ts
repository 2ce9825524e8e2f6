import assert from "node:assert/strict";
import { folder } from "../../support/cleanup.ts";
import { item, startFeed } from "../../support/feeds.ts";
import { FREE_DATABASE } from "../../support/mmdb.ts";
import { startMode } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { alone, PEAK_MEMORY, REQUESTS_PER_CPU_SECOND, underLoad } from "../measure.ts";
import { memory, ON_LOAD_CORE } from "../processes.ts";
import { startNginx, startWaypost, WITHOUT_OUTPUT } from "../servers.ts";
import { sendWithWrk } from "../wrk.ts";

const EPISODES = 1000;
const NEW_NAMES = 500_000;
/** Each comes in 50 versions, in place of the `#`. */
const AGENTS = [
  "Podcasts/4025.#.1 CFNetwork/3826.500.131 Darwin/24.5.0",
  "AppleCoreMedia/1.0.0.22F# (iPhone; U; CPU OS 18_5 like Mac OS X; en_us)",
  "Spotify/9.0.# iOS/18.5 (iPhone15,2)",
  "Spotify/9.0.#.487 Android/34 (SM-S918B)",
  "Overcast/3.# (+http://overcast.fm/; iOS podcast app)",
  "AntennaPod/3.#.0",
  "PodcastAddict/v5.# (+https://podcastaddict.com/; Android podcast app)",
  "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/1#.0.0.0 Safari/537.36",
];

// 1,000 episodes and 10,000 clients at random, so that nearly every request is a new download: the costliest case.
const LOAD = {
  lua: `
    local heads, tails = {}, {}
    local agents = { ${AGENTS.map((agent) => JSON.stringify(agent)).join()} }
    for i = 1, ${EPISODES} do heads[i] = "GET /shows/episode-" .. i .. ".mp3 HTTP/1.1\\r\\nHost: dl.test\\r\\n" end
    for i = 1, 10000 do
      tails[i] = string.format("User-Agent: %s\\r\\nX-Forwarded-For: %d.%d.%d.7\\r\\n\\r\\n",
        agents[1 + i % #agents]:gsub("#", math.floor(i / #agents) % 50), 11 + i % 100, i / 100, i % 251)
    end
    function request() return heads[math.random(${EPISODES})] .. tails[math.random(10000)] end
  `,
};

async function locationFor(url, address) {
  const headers = { "X-Forwarded-For": address };
  return (await fetch(`${url}/a.mp3`, { headers, redirect: "manual", proxy: false })).headers.get("location");
}

/** Every mirror, with every file and a current trace, and the stats receiver. */
async function startOrigin() {
  const server = `client_max_body_size 0; default_type audio/mpeg;
    location / { return 200 audio; }
    location ~ /trace$ { default_type text/plain; return 200 ${Math.floor(Date.now() / 1000)}; }`;
  return (await startNginx({ server }, ON_LOAD_CORE)).url;
}

const waypost = underLoad("Waypost with everything", LOAD, async () => {
  const origin = await startOrigin();
  const items = Array.from({ length: EPISODES }, (_, index) => item(`shows/episode-${index + 1}.mp3`, index + 1));
  const feed = await startFeed(...items);
  const nodes = ["m0;weight=5;country=US", "m1;weight=3;country=DE", "m2;weight=2;continent=AS"];
  const { pid, url, api } = await startWaypost([
    ...["--nodes", nodes.map((node) => `${origin}/${node}`).join(), "--check-files", "--sticky"],
    ...["--geoip", FREE_DATABASE, "--data", folder(), "--api-port", "0"],
    ...["--stats", `${origin}/stats`, "--stats-batch", "500"],
    ...["--feed", feed.address, "--trace", "/trace"],
  ]);
  const resultsOf = async (path) => (await (await api(path)).json()).results;
  await until(async () => (await resultsOf("/episodes")).length === EPISODES, "the feed to be read");
  const verify = async () => {
    assert.equal(await locationFor(url, "53.1.1.1"), `${origin}/m1/a.mp3`);
    const [{ requests }] = await resultsOf("/downloads?by=service");
    const metrics = await (await api("/metrics")).text();
    const redirects = metrics
      .match(/(?<=^waypost_redirects_total\S+ )\d+/gm)
      .reduce((sum, text) => sum + Number(text), 0);
    assert.equal(requests, redirects);
    // Only the requests of `locationFor` may have been left out, or be from no known app.
    const named = (await resultsOf("/downloads?by=app")).filter(({ key }) => key !== "unknown");
    assert(named.reduce((sum, app) => sum + app.requests, 0) >= requests - 2, "listeners were not counted by app");
    assert.match(metrics, /^waypost_stats_records_total\{result="dropped"\} 0$/m);
  };
  return { pid, url, verify };
});

const nginx = underLoad("nginx over many files", LOAD, async () => {
  const { pid, url } = await startNginx({
    http: 'split_clients "$http_x_forwarded_for" $mirror { 50% m0; 30% m1; 20% m2; }',
    server: "return 302 http://$mirror.test$request_uri;",
  });
  return {
    pid,
    url,
    verify: async () => assert.match(await locationFor(url, "53.1.1.1"), /^http:\/\/m\d\.test\/a\.mp3$/),
  };
});

/** As in the soak's `distinct`, which goes on for ten times as long. Like there, Waypost may use every core. */
const allNew = alone("Waypost with nothing asked twice", async () => {
  const origin = await startOrigin();
  const nodes = [`${origin}/a;weight=5;country=US`, `${origin}/b;weight=3;continent=EU;networks=10.0.0.0/8`];
  const args = [
    ...["--failback", `${origin}/failback`, "--sticky", "--geoip", FREE_DATABASE, "--link-headers"],
    ...["--data", folder(), "--stats", `${origin}/stats`, "--stats-batch", "500", "--access-log"],
  ];
  const { pid, url, api } = await startMode("redirect", nodes, args, WITHOUT_OUTPUT);
  const lua = `
    local n, r = 0, math.random
    function request()
      n = n + 1
      local address = n % 4 == 0 and string.format("2a02:%x:%x::1", r(65535), r(65535))
        or string.format("%d.%d.%d.%d", r(223), r(255), r(255), r(255))
      return wrk.format(nil, string.format("/shows/%d/episode-%d.mp3", RUN, n),
        { ["User-Agent"] = "Player/1", ["X-Forwarded-For"] = address })
    end
  `;
  await sendWithWrk(url, NEW_NAMES, { lua });
  const { results } = await (await api("/downloads?by=service")).json();
  assert(results[0].downloads >= NEW_NAMES - 100, "downloads were not counted");
  return { peakMemory: memory(pid).peak };
});

export const rows = [
  {
    name: "everything",
    work: "file check, trace, sticky, geo, podcast counts and batched stats; 1,000 episodes, 10,000 clients",
    metric: REQUESTS_PER_CPU_SECOND,
    subject: waypost,
    peer: nginx,
    must: 0.45,
    aim: 0.8,
  },
  {
    name: "memory-distinct",
    work: "peak over 500,000 requests in which every name and client is new",
    metric: PEAK_MEMORY,
    subject: allNew,
    must: 250,
    aim: 128,
    once: true,
  },
];
