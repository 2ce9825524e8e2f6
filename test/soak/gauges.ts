import { readdirSync, readFileSync } from "node:fs";
import { cpuSeconds } from "../bench/processes.ts";
import { defer } from "../support/cleanup.ts";

export { cpuSeconds };

function megabytes({ pid }, field) {
  return Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1000;
}

export const residentMb = (waypost) => megabytes(waypost, "VmRSS");
export const peakMb = (waypost) => megabytes(waypost, "VmHWM");
export const descriptorsOf = ({ pid }) => readdirSync(`/proc/${pid}/fd`).length;

/** A list that grows by one reading of resident memory every 250 ms. */
export function watchMemory(waypost) {
  const samples = [];
  const timer = setInterval(() => waypost.code === undefined && samples.push(residentMb(waypost)), 250);
  defer(() => clearInterval(timer));
  return samples;
}

/** The share of one core that the process takes over the next `ms`. */
export async function cpuShare({ pid }, ms) {
  const [before, started] = [cpuSeconds(pid), performance.now()];
  await Bun.sleep(ms);
  return ((cpuSeconds(pid) - before) * 1000) / (performance.now() - started);
}
