import type { StreamInfo } from "@nats-io/jetstream";
import { messageOf, Unavailable } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { refusalCode } from "../../nats/client.ts";
import type { Streams } from "./streams.ts";

const MIB = 1024 * 1024;
/** The `max_bytes` that the ballast's stream is left with, which is enough for the ballast. */
const RESTING_BYTES = 5 * MIB;
const STEP_DOWN = 0.85;
const USABLE_SHARE = 0.9;
/** For the ballast, the ids and the cursors. */
const BOOKKEEPING_BYTES = 128 * MIB;
const PROBE_EVERY_MS = 600_000;
const PROBE_WHEN_FULL_EVERY_MS = 10_000;
/** More than the server or the account has, and more than the account allows one stream. */
const TOO_LARGE = new Set([10002, 10023, 10047, 10122]);

/**
 * How much more a cluster can safely store. Once a server passes its `max_file_store`, replicated streams lose their
 * leaders and cannot even be emptied. Only the system account may read that limit, but NATS refuses a `max_bytes`
 * beyond it, so the largest one that it grants is the limit, or a little less.
 */
export class Headroom {
  private limit: number | undefined;
  private probed = { at: Number.NEGATIVE_INFINITY, maxQueueBytes: 0 };
  private accountBytes = 0;

  constructor(
    private readonly streams: Streams,
    private readonly log: Log,
  ) {}

  /** In bytes. The log counts twice, since any entry may be copied to the dead letters before it is removed. */
  async measure(entries: StreamInfo, maxQueueBytes: number, isFull: boolean): Promise<number> {
    const replicas = entries.config.num_replicas;
    if (replicas === 1) return Number.POSITIVE_INFINITY;
    const age = performance.now() - this.probed.at;
    const isDue = age > (isFull ? PROBE_WHEN_FULL_EVERY_MS : PROBE_EVERY_MS);
    if (this.limit === undefined) await this.probe(maxQueueBytes);
    else if (isDue || maxQueueBytes > this.probed.maxQueueBytes) this.probe(maxQueueBytes).catch(() => {});
    this.readAccount(replicas);
    const { log: _, ...others } = this.streams;
    const states = await Promise.all(Object.values(others).map((stream) => stream.state()));
    const own = states.reduce((sum, { bytes }) => sum + bytes, entries.state.bytes);
    return (this.limit ?? 0) * USABLE_SHARE - Math.max(own, this.accountBytes) - entries.state.bytes;
  }

  /** What other streams of the account hold counts too. No write waits for it, as it needs a leader of its own. */
  private readAccount(replicas: number): void {
    this.streams.log.nats.peek(async ({ manager }) => {
      this.accountBytes = (await manager.getAccountInfo()).storage / replicas;
    });
  }

  private async probe(maxQueueBytes: number): Promise<void> {
    this.probed = { at: performance.now(), maxQueueBytes };
    // The log twice and the expendable letters, with room to spare.
    const wanted = Math.min(4 * maxQueueBytes + BOOKKEEPING_BYTES + Math.ceil(this.accountBytes), 2 ** 50);
    let bytes = wanted;
    while (bytes > RESTING_BYTES && !(await this.reserve(bytes))) bytes = Math.floor(bytes * STEP_DOWN);
    await this.reserve(RESTING_BYTES);
    if (bytes * USABLE_SHARE < 2 * maxQueueBytes && bytes !== this.limit)
      this.log.warn(
        "NATS's storage holds less than --max-queue-bytes, since a backlog can use about a third of it; raise its max_file_store",
        { storage_bytes: bytes },
      );
    this.limit = bytes;
  }

  private async reserve(max_bytes: number): Promise<boolean> {
    const { nats, name } = this.streams.ballast;
    try {
      await nats.call(({ manager }) => manager.streams.update(name, { max_bytes }));
      return true;
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      if (TOO_LARGE.has(refusalCode(error.cause) ?? 0)) return false;
      throw new Unavailable(`NATS's storage limit cannot be found: ${messageOf(error)}`);
    }
  }
}
