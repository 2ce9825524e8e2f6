// The same job at its usual size and at ten times that. Time is CPU time, which other programs disturb least.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanUp, folder } from "../../support/cleanup.ts";
import { startMode, withAdmin } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { startWaypost } from "../../support/waypost.ts";
import { drive, requestText } from "../client.ts";
import { cpuSeconds, peakMb } from "../gauges.ts";
import { unlessLinear, unlessOnly } from "../judges.ts";
import { startSink } from "../sink.ts";

/** Each call gives the CPU time since the last. The floor is for the clock's coarse ticks. */
function stopwatch({ pid }) {
  let last = 0;
  return () => {
    const earlier = last;
    last = cpuSeconds(pid);
    return Math.max(0.05, last - earlier);
  };
}

async function backlog(trial, mode, entries) {
  let arrivals = 0;
  const node = startSink(async (request) => {
    await request.arrayBuffer();
    if (request.method === "POST") arrivals++;
    return new Response("ok");
  });
  const data = ["--data", folder()];
  const filling = await startMode(mode, [`${node.url};maintenance`], data);
  const request = (number) => requestText("POST", `/orders/${number}`, "", "x".repeat(1024));
  trial.report(mode, unlessOnly([202], await drive(filling.port, { connections: 64, total: entries, request })));
  const [fill_cpu_s, fill_mb] = [stopwatch(filling)(), peakMb(filling)];
  await filling.stop();
  const draining = await startMode(mode, [node], data);
  const lap = stopwatch(draining);
  const start_cpu_s = lap();
  await until(() => arrivals >= entries, "the backlog to arrive", 600_000);
  await draining.drained();
  trial.check(arrivals === entries, `${mode}: ${arrivals} arrivals of ${entries} entries`);
  return { fill_cpu_s, start_cpu_s, drain_cpu_s: lap(), peak_mb: Math.max(fill_mb, peakMb(draining)) };
}

async function config(trial, nodes, nodesPerService) {
  const { url } = startSink();
  const text = (weight) => {
    const lines = Array.from({ length: nodes }, (_, index) => {
      const heading = index % nodesPerService === 0 ? `  s${index / nodesPerService}:\n` : "";
      return `${heading}    - { server: "${url}/m${index}", weight: ${weight} }\n`;
    });
    return `services:\n${lines.join("")}`;
  };
  const cwd = folder({ "waypost.yml": text(1) });
  const waypost = withAdmin(await startWaypost(["--api-port", "0", "--refresh", "10m", "--timeout", "60s"], { cwd }));
  const lap = stopwatch(waypost);
  await until(() => waypost.stderr.split("node is up").length > nodes, "every node to be up", 120_000);
  const start_cpu_s = lap();
  writeFileSync(join(cwd, "waypost.yml"), text(2));
  await waypost.call("POST", "/reload");
  const reload_cpu_s = lap();
  trial.check((await waypost.metric("node_weight")) === nodes * 2, `a reload of ${nodes} nodes did not take effect`);
  const request = (number) => requestText("GET", `/s${number % (nodes / nodesPerService)}/a.mp3`);
  trial.report("config", unlessOnly([302], await drive(waypost.port, { connections: 8, total: nodes, request })));
  return { start_cpu_s, reload_cpu_s, serve_cpu_s: lap(), peak_mb: peakMb(waypost) };
}

async function compare(trial, title, usual, job) {
  const small = await job(usual).finally(cleanUp);
  const large = await job(usual * 10).finally(cleanUp);
  trial.count(`${title} ${usual}`, small);
  trial.count(`${title} ${usual * 10}`, large);
  for (const name of Object.keys(small)) trial.report(title, unlessLinear(name, 10, [small[name], large[name]]));
  return large.peak_mb / small.peak_mb;
}

export async function run(trial) {
  for (const mode of ["proxy", "replicate"]) {
    const growth = await compare(trial, `${mode}, backlog of`, trial.size(10_000, 200), (size) =>
      backlog(trial, mode, size),
    );
    trial.check(growth < 2, `${mode}: memory grew ${growth.toFixed(1)} times with the backlog`);
  }
  const nodes = trial.size(500, 50);
  await compare(trial, "services of 5, nodes", nodes, (size) => config(trial, size, 5));
  await compare(trial, "one service, nodes", nodes, (size) => config(trial, size, size));
}
