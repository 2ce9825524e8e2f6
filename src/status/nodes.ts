import type { Config } from "../config/config.ts";
import { shown } from "../config/setting.ts";
import type { Pool } from "../pool/pool.ts";
import type { Problem } from "./problem.ts";
import { counted, nameOf } from "./wording.ts";

/** More nodes than this that are down in one service make a single problem. */
const MOST_NAMED = 3;

function effectOfOutage({ options }: Pool, mode: Config["mode"]): string {
  if (mode !== "redirect") return "What can be queued is queued; other requests may fail.";
  return options.failback === undefined ? "Requests get 404." : "Only the failback is left.";
}

function* problemsOfService(pool: Pool, mode: Config["mode"], isOnlyService: boolean): Generator<Problem> {
  const { name, nodes } = pool;
  const down = nodes.filter(({ config, health }) => config.active && !config.maintenance && health.state === "down");
  const times = down.map(({ since }) => since).sort((a, b) => a - b);
  const isStarting = nodes.some(({ config, health }) => config.active && health.state === "unknown");
  if (!isStarting && !nodes.some(({ serving }) => serving)) {
    yield {
      key: `no-node:${name}`,
      level: "bad",
      title: `No node of ${name} is serving`,
      detail: effectOfOutage(pool, mode),
      // Nothing records when a node was drained or switched off.
      since: down.length === nodes.length ? times.at(-1) : undefined,
    };
  }
  const parts = down.map(({ config, server, health, since }): Problem => {
    const title = `${nameOf(config)} is down${isOnlyService ? "" : ` in ${name}`}`;
    return { key: `node-down:${name}:${shown(server, "url")}`, level: "warn", title, detail: health.reason, since };
  });
  if (down.length <= MOST_NAMED) return yield* parts;
  const title = `${counted(down.length, "node")} of ${name} are down`;
  const named = down.slice(0, MOST_NAMED).map(({ config }) => nameOf(config));
  yield {
    key: `nodes-down:${name}`,
    level: "warn",
    title,
    detail: `${named.join(", ")} and more.`,
    since: times[0],
    parts,
  };
}

/** Nodes that are down, and services with no node left. */
export function nodeProblems(pools: readonly Pool[], mode: Config["mode"]): Problem[] {
  return pools.flatMap((pool) => [...problemsOfService(pool, mode, pools.length === 1)]);
}
