import assert from "node:assert/strict";
import { folder } from "../../support/cleanup.ts";
import { FREE_DATABASE } from "../../support/mmdb.ts";
import { REQUESTS_PER_CPU_SECOND, underLoad } from "../measure.ts";
import { ON_LOAD_CORE } from "../processes.ts";
import { startNginx, startWaypost } from "../servers.ts";

// 1,000 files and 10,000 clients at random, so that nearly every request is a new download: the costliest case.
const LOAD = {
  lua: `
    local heads, tails = {}, {}
    for i = 1, 1000 do heads[i] = "GET /shows/episode-" .. i .. ".mp3 HTTP/1.1\\r\\nHost: dl.test\\r\\n" end
    for i = 1, 10000 do
      tails[i] = string.format("User-Agent: AntennaPod/3.%d\\r\\nX-Forwarded-For: %d.%d.%d.7\\r\\n\\r\\n",
        i % 50, 11 + i % 100, i / 100, i % 251)
    end
    function request() return heads[math.random(1000)] .. tails[math.random(10000)] end
  `,
};

async function locationFor(url, address) {
  const headers = { "X-Forwarded-For": address };
  return (await fetch(`${url}/a.mp3`, { headers, redirect: "manual", proxy: false })).headers.get("location");
}

const waypost = underLoad("Waypost with everything", LOAD, async () => {
  const { url: origin } = await startNginx({ server: "client_max_body_size 0; return 200;" }, ON_LOAD_CORE);
  const nodes = ["m0;weight=5;country=US", "m1;weight=3;country=DE", "m2;weight=2;continent=AS"];
  const { pid, url, api } = await startWaypost([
    ...["--nodes", nodes.map((node) => `${origin}/${node}`).join(), "--check-files", "--sticky"],
    ...["--geoip", FREE_DATABASE, "--data", folder(), "--api-port", "0"],
    ...["--stats", `${origin}/stats`, "--stats-batch", "500"],
  ]);
  const verify = async () => {
    assert.equal(await locationFor(url, "53.1.1.1"), `${origin}/m1/a.mp3`);
    const { results } = await (await api("/downloads?by=service")).json();
    const metrics = await (await api("/metrics")).text();
    const redirects = metrics
      .match(/(?<=^waypost_redirects_total\S+ )\d+/gm)
      .reduce((sum, text) => sum + Number(text), 0);
    assert.equal(results[0].requests, redirects);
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

export const rows = [
  {
    name: "everything",
    work: "file check, sticky, geo, counts and batched stats; 1,000 files, 10,000 clients",
    metric: REQUESTS_PER_CPU_SECOND,
    subject: waypost,
    peer: nginx,
    must: 0.5,
    aim: 0.8,
  },
];
