import type { Clock } from "../../base/time.ts";
import type { Node } from "../../pool/node.ts";
import type { FileRef } from "./answer-cache.ts";
import type { Asker } from "./asker.ts";
import { tryRange } from "./inquiry.ts";
import type { PendingCheck } from "./pending-check.ts";

/** The time before another try, when one settled nothing, as on a page or an empty file. */
const RETRY_AFTER_MS = 10_000;

/** Finds out whether a mirror honours ranges, when a client needs one and no answer has told. */
export class RangeProbe {
  private readonly tries = new WeakMap<Node, { pending: PendingCheck | undefined; retryAt: number }>();

  constructor(
    private readonly asker: Asker,
    private readonly clock: Clock,
  ) {}

  /** The try that is out, if there is one to wait for. The node must have `target`. */
  start(node: Node, file: FileRef, target: string): PendingCheck | undefined {
    const last = this.tries.get(node);
    if (last && (last.pending || this.clock() < last.retryAt)) return last.pending;
    const { pending, answer } = this.asker.ask(node, file, tryRange(target));
    this.tries.set(node, { pending, retryAt: 0 });
    void answer.then((verdict) => {
      const isSettled = node.facts.known.honoursRanges !== undefined;
      this.tries.set(node, { pending: undefined, retryAt: isSettled ? 0 : this.clock() + RETRY_AFTER_MS });
      pending.settle(verdict);
    });
    return pending;
  }
}
