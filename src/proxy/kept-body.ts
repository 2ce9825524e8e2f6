import { Buffer } from "node:buffer";
import type { Live } from "../config/config.ts";
import { BodyChannel, type BodySink } from "../http/body.ts";
import type { Inbound } from "../http/inbound.ts";
import type { UpstreamRequest } from "../http/upstream.ts";

/** The memory that all kept bodies share. */
export class BodyBudget {
  used = 0;

  constructor(private readonly live: Live) {}

  /** Why a body that has grown to `bytes` can be kept no longer. */
  exceeded(bytes: number): "too large" | "no memory" | undefined {
    const { maxBody, maxBuffered } = this.live.current;
    if (bytes > maxBody) return "too large";
    return this.used > maxBuffered ? "no memory" : undefined;
  }
}

export type NotKept = "too large" | "no memory" | "abandoned";

/** What a chunk costs beyond its bytes, so that a body sent a byte at a time cannot outgrow the budget. */
const CHUNK_OVERHEAD_BYTES = 256;

/** A request body that streams to a node while a copy is kept, for another attempt or for the queue. */
export class KeptBody implements BodySink {
  /** Undefined once the copy has been let go. */
  private chunks: Uint8Array[] | undefined = [];
  private bytes = 0;
  private charged = 0;
  private problem: NotKept | undefined;
  private ended = false;
  private started = false;
  /** The body as the current attempt reads it. */
  private attempt: BodyChannel | undefined;
  private onSettled: (() => void) | undefined;

  constructor(
    private readonly body: NonNullable<Inbound["body"]>,
    private readonly budget: BodyBudget,
  ) {
    if (budget.exceeded(body.length ?? 0) === "too large") this.problem = "too large";
  }

  /** Whether another attempt can still get the body from its first byte. */
  get isReplayable(): boolean {
    return this.chunks !== undefined;
  }

  /** The body for one attempt: what was kept, then the rest as it comes. */
  open(): UpstreamRequest["body"] {
    if (this.ended) return this.whole();
    const attempt = new BodyChannel({
      resume: () => this.flow(),
      cancel: () => {
        if (this.attempt === attempt) this.attempt = undefined;
      },
    });
    for (const chunk of this.chunks ?? []) attempt.write(chunk);
    this.attempt = attempt;
    return { source: attempt, length: this.body.length };
  }

  /** Reads the rest. */
  async collect(): Promise<Uint8Array | NotKept> {
    this.attempt = undefined;
    if (!this.ended && !this.problem) {
      await new Promise<void>((resolve) => {
        this.onSettled = resolve;
        this.flow();
      });
    }
    return this.problem ?? this.whole();
  }

  /** Frees the copy. The body may still be streaming to a node. */
  dropCopy(): void {
    this.chunks = undefined;
    this.charge(-this.charged);
  }

  release(): void {
    this.fail();
    this.dropCopy();
    this.body.source.cancel();
  }

  write(chunk: Uint8Array): boolean {
    const { attempt, chunks } = this;
    this.bytes += chunk.length;
    if (chunks) {
      this.charge(chunk.length + (chunks.push(chunk) > 1 ? CHUNK_OVERHEAD_BYTES : 0));
      this.problem ??= this.budget.exceeded(this.bytes);
    }
    // Past a limit, keep the copy until a node is reading the body: a refused connection still needs a retry.
    if (this.problem && attempt?.ready) this.dropCopy();
    if (this.problem) this.onSettled?.();
    return attempt ? attempt.write(chunk) : !this.problem;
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

  private flow(): void {
    const { started } = this;
    this.started = true;
    if (started) this.body.source.resume();
    else this.body.source.pipe(this);
  }

  private whole(): Uint8Array {
    const chunks = this.chunks ?? [];
    const whole = chunks.length === 1 ? (chunks[0] as Uint8Array) : Buffer.concat(chunks);
    this.chunks &&= [whole];
    return whole;
  }

  private charge(bytes: number): void {
    this.charged += bytes;
    this.budget.used += bytes;
  }
}
