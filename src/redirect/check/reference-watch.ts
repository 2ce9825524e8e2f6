import { type Log, sparingly } from "../../base/log.ts";
import type { Pool } from "../../pool/pool.ts";
import { type Verdict, whyNoSize } from "./verdict.ts";

/** One file may be on the mirrors alone. This many in a row suggest a wrong path. */
const MOST_WITHOUT_SIZE = 3;

interface Watch {
  reference: string;
  hasWorked: boolean;
  withoutSize: Set<string>;
  isAnnounced: boolean;
  mayWarn: () => boolean;
}

/** Tells the operator when a service's reference stops giving sizes, and when it gives them again. */
export class ReferenceWatch {
  private readonly watches = new WeakMap<Pool, Watch>();

  constructor(private readonly log: Log) {}

  /** What the reference said of a file that a mirror has; undefined for silence. */
  note(pool: Pool, reference: string, target: string, original: Verdict | undefined): void {
    if (reference !== pool.options.reference || original?.finding === "skipped") return;
    const watch = this.watchOf(pool, reference);
    const fields = { service: pool.name, reference };
    if (original?.length !== undefined) {
      if (watch.isAnnounced) this.log.info("the reference is back; sizes are compared again", fields);
      watch.isAnnounced = false;
      watch.hasWorked = true;
      watch.withoutSize.clear();
      pool.referenceFault = undefined;
      return;
    }
    if (original && original.finding !== "failed") {
      if (watch.withoutSize.size < MOST_WITHOUT_SIZE) watch.withoutSize.add(target);
      if (watch.hasWorked && !pool.referenceFault && watch.withoutSize.size < MOST_WITHOUT_SIZE) return;
    }
    const reason = whyNoSize(original);
    pool.referenceFault = { reason, since: pool.referenceFault?.since ?? Date.now() };
    if (watch.isAnnounced || !watch.mayWarn()) return;
    watch.isAnnounced = true;
    this.log.warn("sizes are not being compared; redirects go on", { ...fields, reason });
  }

  private watchOf(pool: Pool, reference: string): Watch {
    let watch = this.watches.get(pool);
    if (watch?.reference !== reference) {
      watch = { reference, hasWorked: false, withoutSize: new Set(), isAnnounced: false, mayWarn: sparingly() };
      this.watches.set(pool, watch);
    }
    return watch;
  }
}
