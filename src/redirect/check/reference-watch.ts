import { type Log, sparingly } from "../../base/log.ts";
import type { Source } from "../../pool/source.ts";
import type { FileRef } from "./answer-cache.ts";
import { whyNoSize } from "./comparison.ts";
import type { Verdict } from "./verdict.ts";

/** One file may be on the mirrors alone. This many in a row suggest a wrong path. */
const MOST_WITHOUT_SIZE = 3;

class Watch {
  hasWorked = false;
  isAnnounced = false;
  readonly withoutSize = new Set<string>();
  readonly mayWarn = sparingly();
}

/** Tells the operator when a service's reference stops giving sizes, and when it gives them again. */
export class ReferenceWatch {
  private readonly watches = new WeakMap<Source, Watch>();

  constructor(private readonly log: Log) {}

  /** What the reference said of a file that a mirror has; undefined for silence. */
  note(reference: Source, { pool, fileId }: FileRef, original: Verdict | undefined): void {
    if (reference !== pool.reference || original?.finding === "skipped" || original?.finding === "limited") return;
    const watch = this.watches.get(reference) ?? new Watch();
    this.watches.set(reference, watch);
    const fields = { service: pool.name, reference: reference.server };
    if (original?.length !== undefined) {
      if (watch.isAnnounced) this.log.info("the reference is back; sizes are compared again", fields);
      watch.isAnnounced = false;
      watch.hasWorked = true;
      watch.withoutSize.clear();
      pool.referenceFault = undefined;
      return;
    }
    if (original && original.finding !== "failed") {
      if (watch.withoutSize.size < MOST_WITHOUT_SIZE) watch.withoutSize.add(fileId);
      if (watch.hasWorked && !pool.referenceFault && watch.withoutSize.size < MOST_WITHOUT_SIZE) return;
    }
    const reason = whyNoSize(original);
    pool.referenceFault = { reason, since: pool.referenceFault?.since ?? Date.now() };
    if (watch.isAnnounced || !watch.mayWarn()) return;
    watch.isAnnounced = true;
    this.log.warn("sizes are not being compared; redirects go on", { ...fields, reason });
  }
}
