import {
  JetStreamApiCodes,
  type JetStreamPublishOptions,
  type MsgRequest,
  type PubAck,
  type PurgeOpts,
  type StoredMsg,
  type StreamConfig,
  type StreamInfo,
  type StreamState,
} from "@nats-io/jetstream";
import { messageOf, OperatorError } from "../base/errors.ts";
import { type NatsClient, refusalCode, type Session } from "./client.ts";

const WRONG_LAST_SEQUENCE = new Set([10071, 10164]);
const NO_PEERS = new Set([10005, 10023]);
const MAX_BYTES_REQUIRED = 10113;

/** One of Waypost's streams, `<prefix>_<kind>`, with subjects `<prefix>.<kind>.<key>`. Reads go to its leader. */
export class Stream {
  readonly name: string;

  constructor(
    readonly nats: NatsClient,
    private readonly kind: string,
    private readonly settings: Partial<StreamConfig> = {},
  ) {
    this.name = `${nats.prefix}_${kind}`;
  }

  subject(key: string): string {
    return `${this.nats.prefix}.${this.kind}.${key}`;
  }

  /** Creates it unless it exists. */
  async ensure({ connection, manager }: Session): Promise<void> {
    const exists = await manager.streams.info(this.name).catch((error: unknown) => {
      if (refusalCode(error) === JetStreamApiCodes.StreamNotFound) return false;
      throw error;
    });
    if (exists) return;
    const num_replicas = this.nats.options.natsReplicas ?? (connection.info?.cluster ? 3 : 1);
    try {
      await manager.streams.add({
        name: this.name,
        subjects: [this.subject(">")],
        storage: "file",
        num_replicas,
        ...this.settings,
      });
    } catch (error) {
      const code = refusalCode(error);
      if (code === undefined) throw error;
      if (code === MAX_BYTES_REQUIRED) {
        throw new OperatorError(
          "this NATS account has max_bytes_required, and a stream with max_bytes can delete accepted requests; " +
            "turn that off, and limit the account's storage with max_file instead",
        );
      }
      const message = `NATS cannot create the stream ${this.name} with ${num_replicas} replicas: ${messageOf(error)}`;
      // A cluster that is still starting says this too.
      if (NO_PEERS.has(code)) throw new Error(`${message}; start more servers, or lower --nats-replicas`);
      // Another instance may have been quicker, with other limits.
      if (await manager.streams.info(this.name).catch(() => false)) return;
      const isOverQuota = /maximum number of streams/.test(message);
      const fix = isOverQuota
        ? "Waypost needs seven, so raise the account's max_streams"
        : "check --nats-replicas and --nats-prefix";
      throw new OperatorError(`${message}; ${fix}`);
    }
  }

  /** A time-out makes it publish again, so either the message has a `msgID` or a repeat does no harm. */
  put(key: string, data: string | Uint8Array, options?: Partial<JetStreamPublishOptions>): Promise<PubAck> {
    return this.nats.call(({ client }) => client.publish(this.subject(key), data, options));
  }

  /** Stores `data` once, however often it has to be sent, and gives its number. */
  append(key: string, data: Uint8Array, msgID: string): Promise<number> {
    return this.nats.write(async ({ client, manager }) => {
      const { seq, duplicate } = await client.publish(this.subject(key), data, { msgID });
      if (!duplicate) return seq;
      // NATS 2.10 calls a message a duplicate while its first copy is still undecided.
      if (seq > 0 && seq <= (await manager.streams.info(this.name)).state.last_seq) {
        const stored = await manager.streams.getMessage(this.name, { seq });
        if (!stored || stored.header.get("Nats-Msg-Id") === msgID) return seq;
      }
      throw new Error("the first copy is undecided");
    });
  }

  /** Stores `data` only if the key's last message is still `revision` (0 for none); undefined when it is not. */
  async swap(key: string, data: string, revision: number): Promise<number | undefined> {
    try {
      // A 2.9 cluster lets two swaps from one revision both pass. Its check for duplicates does not.
      const msgID = revision > 0 ? `${key}@${revision}` : undefined;
      const { seq, duplicate } = await this.put(key, data, { msgID, expect: { lastSubjectSequence: revision } });
      return duplicate ? undefined : seq;
    } catch (error) {
      if (error instanceof Error && WRONG_LAST_SEQUENCE.has(refusalCode(error.cause) ?? 0)) return undefined;
      throw error;
    }
  }

  last(key: string, retryForMs?: number): Promise<StoredMsg | null> {
    return this.get({ last_by_subj: this.subject(key) }, retryForMs);
  }

  /** The first message from `seq` on, under `key` if one is given. */
  first(seq: number, key = ">"): Promise<StoredMsg | null> {
    return this.get({ seq, next_by_subj: this.subject(key) });
  }

  at(seq: number): Promise<StoredMsg | null> {
    return this.get({ seq });
  }

  info(): Promise<StreamInfo> {
    return this.nats.call(({ manager }) => manager.streams.info(this.name));
  }

  async state(): Promise<StreamState> {
    return (await this.info()).state;
  }

  /** What follows `group.` in the keys that have a message. */
  async keys(group: string, retryForMs?: number): Promise<string[]> {
    const start = this.subject(`${group}.`);
    const { state } = await this.nats.call(
      ({ manager }) => manager.streams.info(this.name, { subjects_filter: `${start}*` }),
      retryForMs,
    );
    return Object.keys(state.subjects ?? {}).map((subject) => subject.slice(start.length));
  }

  /** Removes a key's one message; false when it has none. */
  async remove(key: string): Promise<boolean> {
    const stored = await this.last(key);
    if (stored) await this.removeAt(stored.seq);
    return stored !== null;
  }

  /** By number, because NATS 2.9 goes on counting against its storage limit what a purge by subject removed. */
  async removeAt(seq: number): Promise<void> {
    try {
      await this.nats.call(({ manager }) => manager.streams.deleteMessage(this.name, seq, false));
    } catch (error) {
      if (await this.at(seq)) throw error;
    }
  }

  removeAll(): Promise<void> {
    return this.purge();
  }

  async removeBefore(seq: number): Promise<void> {
    // To NATS, a bound of 0 or 1 means everything.
    if (seq > 1) await this.purge({ seq });
  }

  private async purge(options?: PurgeOpts): Promise<void> {
    await this.nats.call(({ manager }) => manager.streams.purge(this.name, options));
  }

  private get(
    request: { seq?: number; last_by_subj?: string; next_by_subj?: string },
    retryForMs?: number,
  ): Promise<StoredMsg | null> {
    return this.nats.call(({ manager }) => manager.streams.getMessage(this.name, request as MsgRequest), retryForMs);
  }
}
