import { existsSync } from "node:fs";
import { join } from "node:path";
import { OperatorError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { dataFolder, type Live } from "../../config/config.ts";
import { NatsClient } from "../../nats/client.ts";
import { claimPrefix, stateStream } from "../../nats/state.ts";
import { NatsChanges } from "../../pool/nats-changes.ts";
import { ensureStreams, queueStreams } from "../../queue/jetstream/streams.ts";
import { QUEUE_FILE } from "../../queue/log.ts";
import { gauge } from "../../stats/metrics.ts";
import { folderStorage } from "./local.ts";
import type { Storage } from "./storage.ts";

export interface EmbeddedLive extends Live {
  /** The working directory is the host's, so there is no default data folder. */
  isEmbedded: true;
}

/** With `--nats` nothing would ever deliver what the local queue holds. */
async function refuseLocalBacklog(live: Live, log: Log): Promise<void> {
  if ("isEmbedded" in live && live.current.data === undefined) return;
  const path = join(dataFolder(live.current), QUEUE_FILE);
  if (!existsSync(path)) return;
  const local = await folderStorage(live, log).openQueue();
  const entries = Math.max(0, ...(await local.backlogs()).map(({ depth }) => depth));
  const dead = await local.deadLetterTotals();
  await local.close();
  if (entries > 0) {
    throw new OperatorError(
      `the local queue ${path} still holds ${entries} ${entries === 1 ? "entry" : "entries"}; to drain it, run without ` +
        "--nats until `waypost queue` shows none, then start with --nats again",
    );
  }
  if (dead.entries > 0)
    log.warn("dead letters in the local queue show only without --nats", { path, entries: dead.entries });
}

export async function natsStorage(live: Live, servers: string[], log: Log): Promise<Storage> {
  const config = live.current;
  const hasQueue = config.mode !== "redirect";
  if (hasQueue) await refuseLocalBacklog(live, log);
  const nats = new NatsClient({ ...config, nats: servers }, log);
  const state = stateStream(nats);
  const streams = queueStreams(nats, state, config);
  const changes = new NatsChanges(state, log);
  const close = (): Promise<void> => {
    changes.stop();
    return nats.close();
  };
  try {
    await nats.start(async (session) => {
      await claimPrefix(state, session, config.mode);
      if (hasQueue) await ensureStreams(streams, session);
    });
  } catch (error) {
    await close();
    throw error;
  }
  return {
    changes,
    async openQueue() {
      const { JetStreamLog } = await import("../../queue/jetstream/store.ts");
      const queue = JetStreamLog.open(streams, () => live.current, log);
      queue.knowsNodes = () => changes.isKnown;
      if (nats.maxPayload !== undefined && queue.largestBody < config.maxBody) {
        const message = "NATS's max_payload lowers --max-body for queued requests; a larger one gets 413";
        log.warn(message, { bytes: queue.largestBody });
      }
      return queue;
    },
    openPeers: async () => new (await import("../../proxy/replicate/nats-peers.ts")).NatsPeers(nats),
    metrics: () => [gauge("nats_up", "Whether NATS is connected and JetStream answers.", Number(nats.isUsable))],
    close,
  };
}
