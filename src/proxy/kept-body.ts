import { Buffer } from "node:buffer";
import { Unavailable } from "../base/errors.ts";
import type { Live } from "../config/config.ts";
import { LARGEST_INLINE_BODY } from "../config/options/proxy.ts";
import { BodyChannel, type BodySink, joined } from "../http/body.ts";
import type { Inbound } from "../http/inbound.ts";
import type { UpstreamRequest } from "../http/upstream.ts";
import type { BodyFile } from "../queue/bodies/body-file.ts";
import type { BodyFiles } from "../queue/bodies/body-files.ts";
import type { Spool } from "../queue/bodies/spool.ts";

/** Where bodies are kept: the memory that all share and, with the local queue, files for the large ones. */
export class BodyBudget {
  used = 0;

  constructor(
    private readonly live: Live,
    readonly files?: BodyFiles,
  ) {}

  isTooLarge(bytes: number): boolean {
    return bytes > this.live.current.maxBody;
  }

  get isSpent(): boolean {
    return this.used > this.live.current.maxBuffered;
  }
}

/** Why a body cannot be queued. */
export type NotKept = "too large" | "abandoned" | Unavailable;

const NO_MEMORY = new Unavailable("request bodies have used up --max-buffered");
/** What a chunk costs beyond its bytes, so that a body sent a byte at a time cannot outgrow the budget. */
const CHUNK_OVERHEAD_BYTES = 256;

/** A request body that streams to a node while a copy is kept, for another attempt or for the queue. */
export class KeptBody implements BodySink {
  /** False once the copy has been let go, so that no attempt can get the body from its first byte. */
  isReplayable = true;
  /** The copy is in `chunks` until it moves to `spool`. */
  private chunks: Uint8Array[] = [];
  private spool: Spool | undefined;
  private bytes = 0;
  private charged = 0;
  private problem: NotKept | undefined;
  private ended = false;
  private started = false;
  /** The body as the current attempt reads it. */
  private attempt: BodyChannel | undefined;
  private isLastAttempt = false;
  /** Who still needs the spool's file, besides a later attempt. */
  private fileUser: "attempt" | "queue" | undefined;
  private onSettled: (() => void) | undefined;

  constructor(
    private readonly body: NonNullable<Inbound["body"]>,
    private readonly budget: BodyBudget,
  ) {
    if (budget.isTooLarge(body.length ?? 0)) this.problem = "too large";
  }

  /**
   * The body for one attempt: what was kept, then the rest as it comes. Unless it is `repeatable`, no attempt follows
   * one that has begun to read, so a large body is not worth a file.
   */
  open(repeatable = true): UpstreamRequest["body"] {
    if (this.ended && !this.spool) return this.whole();
    const attempt = new BodyChannel({
      resume: () => this.flow(),
      cancel: () => {
        if (this.attempt === attempt) this.attempt = undefined;
      },
    });
    const { stored, unwritten = this.chunks } = this.spool?.contents() ?? {};
    for (const chunk of unwritten) attempt.write(chunk);
    if (this.ended) attempt.end();
    this.attempt = attempt;
    this.isLastAttempt = !repeatable;
    this.fileUser = stored && "attempt";
    return { source: stored ? joined(stored, attempt) : attempt, length: this.ended ? this.bytes : this.body.length };
  }

  /** Reads the rest. A file that this gives lasts until `dropCopy`, unless the queue adopts it. */
  async collect(): Promise<Uint8Array | BodyFile | NotKept> {
    this.attempt = undefined;
    if (!this.ended && !this.problem) {
      await new Promise<void>((resolve) => {
        this.onSettled = resolve;
        this.flow();
      });
    }
    if (this.problem || !this.isReplayable) return this.problem ?? "abandoned";
    if (!this.spool) return this.whole();
    this.fileUser = "queue";
    return this.spool.finish();
  }

  /** Frees the copy. The body may still be streaming to a node. */
  dropCopy(): void {
    this.isReplayable = false;
    this.freeMemory();
    const { spool } = this;
    if (!spool) return;
    if (this.fileUser === "attempt") spool.stop();
    else {
      this.spool = undefined;
      void spool.discard();
    }
    // The client may have been paused for the disk's sake.
    if (this.attempt?.ready) queueMicrotask(() => this.flow());
  }

  /** The client has its answer, or has left. A whole body that is on its way into the queue still gets there. */
  release(): void {
    this.fail();
    this.body.source.cancel();
    if (this.fileUser === "queue") return;
    this.fileUser = undefined;
    this.dropCopy();
  }

  write(chunk: Uint8Array): boolean {
    const { attempt } = this;
    this.bytes += chunk.length;
    if (this.isReplayable) this.keep(chunk);
    // Past a limit, keep the copy until a node is reading the body: a refused connection still needs a retry.
    if (this.problem && this.isReplayable && attempt?.ready) this.dropCopy();
    if (this.problem) this.onSettled?.();
    return (attempt ? attempt.write(chunk) : !this.problem) && !this.awaitsDisk;
  }

  end(): void {
    this.ended = true;
    this.attempt?.end();
    this.onSettled?.();
  }

  fail(): void {
    if (this.ended) return;
    this.problem = "abandoned";
    this.attempt?.fail(new Error("the client went away"));
    this.onSettled?.();
  }

  private get awaitsDisk(): boolean {
    return this.spool !== undefined && !this.spool.failure && !this.spool.hasRoom;
  }

  private keep(chunk: Uint8Array): void {
    const { budget, body } = this;
    if (budget.isTooLarge(this.bytes)) this.problem ??= "too large";
    if (!this.spool && !this.problem && budget.files && (body.length ?? this.bytes) > LARGEST_INLINE_BODY) {
      if (this.isLastAttempt && this.attempt?.ready) this.problem = "too large";
      else this.moveToFile(budget.files);
    }
    if (this.spool) {
      this.spool.write(chunk);
      return;
    }
    this.charge(chunk.length + (this.chunks.push(chunk) > 1 ? CHUNK_OVERHEAD_BYTES : 0));
    if (budget.isSpent) this.problem ??= NO_MEMORY;
  }

  private moveToFile(files: BodyFiles): void {
    const spool = files.spool(this.body.length ?? 0, () => {
      this.problem ??= spool.failure;
      if (this.problem) this.onSettled?.();
      if (this.attempt ? this.attempt.ready : !this.problem) this.flow();
    });
    this.spool = spool;
    for (const chunk of this.chunks) spool.write(chunk);
    this.freeMemory();
  }

  private flow(): void {
    if (this.ended || this.awaitsDisk) return;
    const { started } = this;
    this.started = true;
    if (started) this.body.source.resume();
    else this.body.source.pipe(this);
  }

  private whole(): Uint8Array {
    const { chunks } = this;
    if (chunks.length !== 1) this.chunks = [Buffer.concat(chunks)];
    return this.chunks[0] as Uint8Array;
  }

  private freeMemory(): void {
    this.chunks = [];
    this.charge(-this.charged);
  }

  private charge(bytes: number): void {
    this.charged += bytes;
    this.budget.used += bytes;
  }
}
