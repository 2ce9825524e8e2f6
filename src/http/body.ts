import { Buffer } from "node:buffer";

// Bodies are pushed through these two small interfaces: a web or Node stream per message costs more than the rest of
// a proxied request.

export interface BodySink {
  /** Returns false to pause the source until its `resume` is called. */
  write(chunk: Uint8Array): boolean;
  end(): void;
  fail(error: Error): void;
}

export interface BodySource {
  /** Starts the flow. */
  pipe(sink: BodySink): void;
  resume(): void;
  /** Gives up on the rest. The sink hears nothing more. */
  cancel(): void;
}

/** A source fed by a producer that can be paused. It holds what arrives while no sink is ready. */
export class BodyChannel implements BodySource, BodySink {
  private sink: BodySink | undefined;
  private flowing = false;
  private held: Uint8Array[] = [];
  private outcome: "open" | "ended" | "closed" | Error = "open";

  constructor(private readonly producer?: Pick<BodySource, "resume" | "cancel">) {}

  /** A source of bytes that are already in memory. */
  static of(chunks: readonly Uint8Array[]): BodyChannel {
    const channel = new BodyChannel();
    channel.held = [...chunks];
    channel.end();
    return channel;
  }

  /** The whole body, when all of it arrived before anything was taken. */
  get whole(): Uint8Array | undefined {
    if (this.outcome !== "ended" || this.sink !== undefined) return undefined;
    return this.held.length === 1 ? this.held[0] : Buffer.concat(this.held);
  }

  /** Whether a sink is taking chunks now. */
  get ready(): boolean {
    return this.flowing;
  }

  write(chunk: Uint8Array): boolean {
    if (this.outcome !== "open") return true;
    if (this.flowing && this.sink) this.flowing = this.sink.write(chunk);
    else this.held.push(chunk);
    return this.flowing;
  }

  end(): void {
    this.finish("ended");
  }

  fail(error: Error): void {
    this.finish(error);
  }

  pipe(sink: BodySink): void {
    this.sink = sink;
    this.resume();
  }

  resume(): void {
    if (!this.sink) return;
    this.flowing = true;
    while (this.flowing && this.held.length > 0) this.flowing = this.sink.write(this.held.shift() as Uint8Array);
    if (this.outcome !== "open") this.tellOutcome();
    else if (this.flowing) this.producer?.resume();
  }

  cancel(): void {
    const wasOpen = this.outcome === "open";
    this.outcome = "closed";
    this.held = [];
    if (wasOpen) this.producer?.cancel();
  }

  private finish(outcome: "ended" | Error): void {
    if (this.outcome !== "open") return;
    this.outcome = outcome;
    this.tellOutcome();
  }

  private tellOutcome(): void {
    const { outcome, sink } = this;
    if (!sink || this.held.length > 0 || outcome === "closed") return;
    this.outcome = "closed";
    if (outcome instanceof Error) sink.fail(outcome);
    else sink.end();
  }
}

/** One body after another. */
export function joined(first: BodySource, second: BodySource): BodySource {
  let current = first;
  return {
    pipe(sink) {
      first.pipe({
        write: (chunk) => sink.write(chunk),
        fail: (error) => sink.fail(error),
        end() {
          current = second;
          second.pipe(sink);
        },
      });
    },
    resume: () => current.resume(),
    cancel() {
      first.cancel();
      second.cancel();
    },
  };
}

/**
 * Reads a body until it ends, `enough` says so, or `timeout` ms pass, and gives up on the rest.
 * A body that breaks or stalls yields what came.
 */
export function readStart(body: BodySource, timeout: number, enough: (start: Buffer) => boolean): Promise<Buffer> {
  return new Promise((resolve) => {
    let start = Buffer.alloc(0);
    const finish = (): void => {
      clearTimeout(timer);
      body.cancel();
      resolve(start);
    };
    const timer = setTimeout(finish, timeout);
    body.pipe({
      write(chunk) {
        start = Buffer.concat([start, chunk]);
        if (enough(start)) finish();
        return true;
      },
      end: finish,
      fail: finish,
    });
  });
}

const MOST_DRAINED_BYTES = 64 * 1024;
const DRAIN_TIMEOUT_MS = 1000;

/** Drops a body. A short one is read to its end, which lets its connection be used again. */
export function discard(body: BodyChannel): void {
  if (body.whole === undefined) void readStart(body, DRAIN_TIMEOUT_MS, (start) => start.length > MOST_DRAINED_BYTES);
}
