import type { Log } from "../../base/log.ts";
import { RecentMap } from "../../base/recent-map.ts";
import type { Clock } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { shown } from "../../config/setting.ts";
import type { Source } from "../../pool/source.ts";
import { fileOf, hasPlus } from "../routing/target.ts";
import type { FileRef } from "./answer-cache.ts";
import type { Asker } from "./asker.ts";
import { findFile } from "./inquiry.ts";
import type { PendingCheck } from "./pending-check.ts";
import { isAnswer, type Verdict } from "./verdict.ts";

const CACHE_BYTES = 48 * 1024 * 1024;
const ENTRY_BYTES = 70;
/** In place of a size. */
const [NO_SIZE, NO_FILE] = [-1, -2];

function keyOf(reference: Source, { fileId }: FileRef): string {
  return reference.id + fileId;
}

/** The reference, while it can speak for current mirrors. */
function voucherOf({ pool: { reference, options } }: FileRef): Source | undefined {
  return options.trustTrace && reference?.freshness?.isCurrent ? reference : undefined;
}

function isTrusted({ role, config, facts, freshness, brokenTrust }: Source, { fileId }: FileRef): boolean {
  if (role !== "node" || config.partial || brokenTrust !== undefined || !freshness?.isCurrent) return false;
  // Only a check shows how the mirror spells a plus.
  return config.escapePlus !== undefined || facts.known.needsEscapedPlus !== undefined || !hasPlus(fileId);
}

/** `--trust-trace`: a current mirror is taken to have what the reference has. */
export class Trust {
  /** The reference's answers, as sizes. Its id changes with its trace, which leaves the old ones to be pushed out. */
  private readonly sizes = new RecentMap<string, number>(CACHE_BYTES, (key) => ENTRY_BYTES + key.length);
  private readonly pending = new Map<string, PendingCheck>();
  /** Still asked, but not waited for until they answer again. */
  private readonly silent = new WeakSet<Source>();

  constructor(
    private readonly asker: Asker,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** The reference's word for a mirror, if that mirror is trusted, and its own `last` word on the file was no miss. */
  vouch(mirror: Source, file: FileRef, last?: Verdict): Verdict | undefined {
    const reference = voucherOf(file);
    if (!reference || !isTrusted(mirror, file) || (last && last.finding !== "has" && last.finding !== "limited"))
      return undefined;
    const size = this.sizes.get(keyOf(reference, file));
    if (size === undefined || size === NO_FILE) return undefined;
    return {
      finding: "has",
      reason: "its trace is current",
      length: size === NO_SIZE ? undefined : size,
      isTrusted: true,
    };
  }

  /** The size that the reference gave since its trace last changed. */
  sizeOf(file: FileRef): number | undefined {
    const reference = voucherOf(file);
    const size = reference && this.sizes.get(keyOf(reference, file));
    return size !== undefined && size >= 0 ? size : undefined;
  }

  /** Asks the reference, and gives something to wait for if its answer would spare this mirror's. */
  consult(mirror: Source, file: FileRef): Promise<unknown> | undefined {
    const reference = voucherOf(file);
    if (!reference || this.sizes.get(keyOf(reference, file)) !== undefined) return undefined;
    const pending = this.pending.get(keyOf(reference, file)) ?? this.ask(reference, file);
    if (this.silent.has(reference) || !isTrusted(mirror, file)) return undefined;
    const until = pending.askedAt + Math.min(pending.lastChanceMs, checkDeadline(file.pool.options) / 2);
    return pending.within(Math.max(0, until - this.clock())).then((verdict) => verdict ?? this.silent.add(reference));
  }

  /** Takes in what a mirror said itself. One miss ends its trust until its next sync. */
  heard(mirror: Source, file: FileRef, { finding, reason }: Verdict): void {
    if (finding !== "lacks" || !this.vouch(mirror, file)) return;
    mirror.brokenTrust = fileOf(file.fileId);
    const fields = { service: mirror.service, node: shown(mirror.server, "url"), file: mirror.brokenTrust, reason };
    this.log.warn("a current mirror lacks a file; it is not trusted until its next sync", fields);
  }

  private ask(reference: Source, file: FileRef): PendingCheck {
    const key = keyOf(reference, file);
    const { pending, answer } = this.asker.ask(reference, file, findFile);
    this.pending.set(key, pending);
    void answer.then((verdict) => {
      this.pending.delete(key);
      if (isAnswer(verdict)) {
        this.silent.delete(reference);
        // A file that is newer than the trace belongs to a release that is still being published.
        const isReleased =
          verdict.finding === "has" && !(Date.parse(verdict.modified ?? "") > (reference.freshness?.seenAt ?? 0));
        this.sizes.set(key, isReleased ? (verdict.length ?? NO_SIZE) : NO_FILE);
      }
      pending.settle(verdict);
    });
    return pending;
  }
}
