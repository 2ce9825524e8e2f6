import { join } from "node:path";
import { defer, folder } from "../support/cleanup.ts";
import { findProgram } from "../support/programs.ts";
import { ON_LOAD_CORE } from "./processes.ts";

const REPORT = `
function done(summary, latency)
  local e = summary.errors
  print(string.format('REPORT {"requests":%d,"bytes":%.0f,"seconds":%f,"p99":%f,"failed":%d}',
    summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e3,
    e.connect + e.read + e.write + e.status + e.timeout))
end
`;

let runs = 0;

/**
 * Throws if any request fails or is answered with 400 or more. `lua` can set a method, a body or varied requests. Its
 * `RUN` and its random numbers differ from run to run, or a server would be asked what it has already learnt.
 */
export async function runWrk(url, seconds, { path = "/", connections = 64, lua = "" }) {
  const prelude = `RUN = ${++runs}\nmath.randomseed(RUN)\n`;
  const script = join(folder({ "load.lua": prelude + lua + REPORT }), "load.lua");
  const flags = ["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "10s", "-s", script];
  const wrk = Bun.spawn([...ON_LOAD_CORE, findProgram("wrk"), ...flags, url + path], { stderr: "inherit" });
  defer(() => wrk.kill());
  const output = await wrk.stdout.text();
  const { failed, ...result } = JSON.parse(/^REPORT (.*)/m.exec(output)?.[1] ?? "{}");
  if (failed !== 0 || result.requests === 0) throw new Error(`requests failed under load:\n${output}`);
  return result;
}

/** Sends `total` requests, give or take a hundred. `load.lua` must define `request`. */
export async function sendWithWrk(url, total, load) {
  for (let left = total; left > 100; ) {
    const stopAtTotal = `
      local left, unlimited = ${left}, request
      function request() left = left - 1; if left < 0 then wrk.thread:stop() end; return unlimited() end
    `;
    left -= (await runWrk(url, 2, { ...load, lua: load.lua + stopAtTotal })).requests;
  }
}
