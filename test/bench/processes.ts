// What a server costs, from Linux's /proc. A server is a process with all its threads and descendants.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";

const TICKS_PER_SECOND = Number(execFileSync("getconf", ["CLK_TCK"], { encoding: "utf8" }));

function read(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    // It has just ended.
    return "";
  }
}

/** Numbered as in proc(5). The command's name may hold spaces, so counting starts after it. */
function statFields(pid) {
  const stat = read(pid, "stat");
  return [0, 0, 0, ...stat.slice(stat.lastIndexOf(")") + 2).split(" ")].map(Number);
}

function family(root) {
  const pids = readdirSync("/proc").map(Number).filter(Number.isInteger);
  const children = Map.groupBy(pids, (pid) => statFields(pid)[4]);
  const withDescendants = (pid) => [pid, ...(children.get(pid) ?? []).flatMap(withDescendants)];
  return withDescendants(root);
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** User and system time, with that of children that have ended. */
export function cpuSeconds(pid) {
  return sum(family(pid).flatMap((member) => statFields(member).slice(14, 18))) / TICKS_PER_SECOND;
}

/** Resident bytes, now and at most. Pages that several processes share count once for each. */
export function memory(pid) {
  const statuses = family(pid).map((member) => read(member, "status"));
  const bytes = (field) =>
    sum(statuses.map((status) => 1024 * Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(status)?.[1] ?? 0)));
  return { now: bytes("VmRSS"), peak: bytes("VmHWM") };
}

function allowedCores() {
  const ranges = /^Cpus_allowed_list:\s*(\S+)/m.exec(read("self", "status"))?.[1].split(",") ?? [];
  return ranges.flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

export const CORES = allowedCores();

/** Command prefixes. The server under test has one core to itself; wrk and the nodes share another. */
export const ON_SERVER_CORE = ["taskset", "-c", String(CORES.at(-1))];
export const ON_LOAD_CORE = ["taskset", "-c", String(CORES[0])];
