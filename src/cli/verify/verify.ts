import process from "node:process";
import { messageOf, OperatorError } from "../../base/errors.ts";
import { printable } from "../../base/log.ts";
import { pause } from "../../base/time.ts";
import type { Config } from "../../config/config.ts";
import { duration } from "../../config/kinds.ts";
import { FileChanges, MemoryChanges } from "../../pool/change-stores.ts";
import { applyChanges, stillValid } from "../../pool/changes.ts";
import { Pools } from "../../pool/pools.ts";
import { createUpstream } from "../../server/upstream.ts";
import { counted, roughly } from "../../status/wording.ts";
import { print, type Run } from "../command.ts";
import { sourcesToAsk } from "./inspector.ts";
import { findNamedFile, findPodcasts, findService } from "./naming.ts";
import { describe, Progress } from "./report.ts";
import { type Outcome, Verification } from "./verification.ts";

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;

function readWait(text = "0"): number {
  const { schema, expected } = duration();
  const { data } = schema.safeParse(text);
  if (data === undefined) throw new OperatorError(`--wait: expected ${expected}, got ${JSON.stringify(text)}`);
  return data;
}

/** The nodes that a server would have: the configured ones, with what the admin API has stored in `--data`. */
async function openPools({ data, services }: Config): Promise<Pools> {
  const store = data === undefined ? new MemoryChanges() : new FileChanges(data);
  // A publishing script may run as a user who cannot read the server's folder.
  const stored = await store
    .update((unchanged) => unchanged)
    .catch(async (error) => {
      await print(`waypost: warning: node changes are left out: ${messageOf(error)}`, process.stderr);
      return [];
    });
  const pools = new Pools();
  pools.apply(applyChanges(services, stillValid(stored, services)));
  return pools;
}

async function verifyUntilWell(verification: Verification, waitMs: number): Promise<Outcome> {
  const deadline = performance.now() + waitMs;
  const progress = new Progress();
  for (let gap = FIRST_PAUSE_MS; ; gap = Math.min(gap * 2, LONGEST_PAUSE_MS)) {
    const outcome = await verification.round(progress.update);
    const [first] = outcome.faults;
    const wait = Math.min(gap, deadline - performance.now());
    if (!first || wait <= 0) return outcome;
    const example = `${first.file ?? "the feed"} at ${first.server}: ${first.detail}`;
    const line = `${counted(outcome.faults.length, "fault")} left (${example}); asking again in ${roughly(wait / 1000)}`;
    await print(printable(line), process.stderr);
    await pause(Math.ceil(wait) + 1);
  }
}

export const run: Run = async ({ load, words, commandFlags }) => {
  const waitMs = readWait(commandFlags.get("wait"));
  const { config } = await load();
  if (config.mode !== "redirect")
    throw new OperatorError(`verify asks mirrors for files, and ${config.mode} mode has none`);
  const pools = await openPools(config);
  const serviceName = commandFlags.get("service");
  const chosen = serviceName === undefined ? undefined : findService(serviceName, pools);
  const named = words.map((word) => findNamedFile(word, chosen, pools));
  const services = named.length > 0 ? [...new Set(named.map(({ pool }) => pool))] : findPodcasts(chosen, pools);
  const empty = services.find((pool) => sourcesToAsk(pool).every(({ role }) => role === "reference"));
  if (empty)
    throw new OperatorError(`the service ${empty.name} has no failback, and no node that is active and not drained`);

  const upstream = createUpstream(config);
  try {
    const outcome = await verifyUntilWell(new Verification(upstream, pools, services, named), waitMs);
    await print(commandFlags.has("json") ? JSON.stringify(outcome, null, 2) : describe(outcome, services.length > 1));
    return outcome.ok ? 0 : 1;
  } finally {
    upstream.close();
  }
};
