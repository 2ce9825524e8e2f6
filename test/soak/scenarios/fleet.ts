// A long tail of names on a realistic fleet: near and far, rate-limited, parked, without ranges, and flapping.
import { readFileSync } from "node:fs";
import { farAway, startLimitedNginx, trustedPair } from "../../support/fleet.ts";
import { startMirror, startWatched } from "../../support/mirrors.ts";
import { findProgram } from "../../support/programs.ts";
import { addTo, drive, requestText } from "../client.ts";
import { peakMb } from "../gauges.ts";

const FILES = 100_000;
const PER_SECOND = 200;
const STEADY = [
  { name: "near", roundTrip: 5, weight: 3 },
  { name: "regional", roundTrip: 40, weight: 2 },
  { name: "overseas", roundTrip: 150, weight: 3 },
  { name: "far", roundTrip: 400, weight: 2 },
  { name: "no_ranges", roundTrip: 20, weight: 2 },
];

export function reasonToSkip() {
  const missing = ["nginx", "openssl"].find((name) => !findProgram(name));
  return missing && process.env.CI !== "true" ? `it needs ${missing}` : undefined;
}

/** One file in twenty is on a single steady mirror, and one on the rate-limited mirror alone. The rest are everywhere. */
function pathOf(file) {
  if (file % 20 === 7) return `/only/${STEADY[Math.floor(file / 20) % STEADY.length].name}/${file}.mp3`;
  return file % 20 === 13 ? `/limited/${file}.mp3` : `/shows/${file}.mp3`;
}

function holds(name, path) {
  if (name === "parked") return false;
  return path.startsWith("/shows/") || path.startsWith(name === "limited" ? "/limited/" : `/only/${name}/`);
}

function serveAs(name) {
  return ({ url, headers }, response) => {
    if (name === "parked")
      return response.writeHead(200, { "Content-Type": "text/html", "Content-Length": 4 }).end("sale");
    if (!holds(name, url)) return response.writeHead(404, { "Content-Length": 0 }).end();
    if (name === "no_ranges") return response.writeHead(200, { "Content-Length": 5 }).end("audio");
    if (!headers.range) return response.writeHead(200, { "Content-Length": 5, "Accept-Ranges": "bytes" }).end("audio");
    response.writeHead(206, { "Content-Length": 1, "Content-Range": "bytes 0-0/5" }).end("a");
  };
}

async function startFleet(pair) {
  const others = [
    { name: "limited", roundTrip: 30, weight: 2 },
    { name: "parked", roundTrip: 10, weight: 1 },
    { name: "flapping", roundTrip: 60, weight: 2 },
  ];
  const fleet = [];
  for (const plan of [...STEADY, ...others]) {
    const server =
      plan.name === "limited"
        ? await startLimitedNginx({ perSecond: 10, pair, lacks: "/only/" })
        : Object.assign(await startMirror(undefined, { tls: pair.tls }), { serve: serveAs(plan.name) });
    fleet.push({ ...plan, server, url: (await farAway(server, plan.roundTrip)).url });
  }
  return fleet;
}

function judgeShares(trial, sent) {
  const total = STEADY.reduce((sum, { name }) => sum + (sent[name] ?? 0), 0);
  const weights = STEADY.reduce((sum, { weight }) => sum + weight, 0);
  const ratios = {};
  for (const { name, weight } of STEADY) {
    const due = (total * weight) / weights;
    ratios[name] = (sent[name] ?? 0) / due;
    // The short form has too few requests to tell a tenth from chance.
    const allowed = trial.short ? Math.max(0.1, 4.5 / Math.sqrt(due)) : 0.1;
    trial.check(
      Math.abs(ratios[name] - 1) <= allowed,
      `${name} got ${ratios[name].toFixed(2)} times its weight's share`,
    );
  }
  trial.count("share over weight", ratios);
}

export async function run(trial) {
  const pair = trustedPair();
  const fleet = await startFleet(pair);
  const named = (name) => fleet.find((mirror) => mirror.name === name);
  const nodes = fleet.map(({ url, weight }) => `${url};weight=${weight}`);
  const waypost = await startWatched(nodes, ["--check-files", "--refresh", "5s", ...pair.args]);

  // Zipf's law: a file's chance is inversely proportional to its rank.
  const plan = Array.from({ length: trial.size(100_000, 2000) }, () => ({
    path: pathOf(Math.floor(FILES ** trial.random())),
    resumes: trial.random() < 0.1,
  }));
  const [sent, faults] = [{}, { not_found: 0, without_the_file: 0, without_ranges: 0 }];
  const examples = {};
  const note = ({ head }, number) => {
    const { path, resumes } = plan[number];
    const name = fleet.find(({ url }) => head.includes(`: ${url}${path}\r\n`))?.name;
    if ((!name || !holds(name, path)) && ++faults.without_the_file <= 10) examples[`${path}>${name}`] = number;
    if (!path.startsWith("/shows/")) return;
    if (!resumes) addTo(sent, name);
    else if (name === "no_ranges") faults.without_ranges++;
  };
  const request = (number) => requestText("GET", plan[number].path, plan[number].resumes ? "Range: bytes=2-\r\n" : "");
  let tally;
  const load = drive(waypost.port, {
    connections: 200,
    total: plan.length,
    perSecond: trial.size(PER_SECOND, 100),
    request,
    isRight: note,
  }).then((result) => {
    tally = result;
  });
  let flaps = 0;
  for (const { server } = named("flapping"); !tally; flaps++) {
    await Promise.race([load, Bun.sleep(trial.size(10_000, 3000) * (0.5 + trial.random()))]);
    await (flaps % 2 === 0 ? server.stop() : server.start());
  }

  faults.not_found = plan.length - (tally[302] ?? 0);
  const statuses = readFileSync(named("limited").server.accessLog, "utf8").trim().split("\n");
  const refused = statuses.filter((status) => status === "429").length;
  trial.count("requests", { ...tally, ...faults, flaps, peak_mb: peakMb(waypost) });
  if (faults.without_the_file > 0) trial.count("sent astray", examples);
  trial.count("common files", sent);
  trial.count("the rate limit", { requests: statuses.length, refused });
  for (const [fault, count] of Object.entries(faults)) trial.check(count === 0, `${fault}: ${count} requests`);
  trial.check(refused > 0, "the rate limit was never reached");
  judgeShares(trial, sent);
}
