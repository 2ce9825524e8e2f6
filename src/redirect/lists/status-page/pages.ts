import type { Clock } from "../../../base/time.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { Pools } from "../../../pool/pools.ts";
import type { Source } from "../../../pool/source.ts";
import { plainAnswer } from "../../answers.ts";
import type { ListRequest, StatusFormat } from "../list-request.ts";
import type { AvailabilityLog } from "./availability.ts";
import { PAGE_POLICY, renderPage } from "./page.ts";
import { fileReport, isPublic, type MirrorReport, mirrorReport, type Report, serviceReport } from "./report.ts";

const REUSE_MS = 5000;
const FIRST_PINGS_MS = 2000;

const HEADERS = {
  "Content-Security-Policy": PAGE_POLICY,
  "X-Content-Type-Options": "nosniff",
  "Referrer-Policy": "no-referrer",
};
const SHARED_HEADERS = { ...HEADERS, "Cache-Control": `public, max-age=${REUSE_MS / 1000}` };
const TYPES = { html: "text/html", status: "application/json" };

/** A service at one moment. Every visitor shares it, until it is old or the service changes. */
interface Snapshot {
  revision: number;
  at: number;
  mirrors: Map<Source, MirrorReport>;
  bodies: Partial<Record<StatusFormat, Promise<Uint8Array<ArrayBuffer>>>>;
}

async function write(format: StatusFormat, report: Report, target: string): Promise<Uint8Array<ArrayBuffer>> {
  return new TextEncoder().encode(format === "html" ? await renderPage(report, target) : JSON.stringify(report));
}

function isKnown({ awaited, nodes, options }: Pool): boolean {
  return awaited.length === 0 && (!options.trace || nodes.every(({ serving, freshness }) => !serving || freshness));
}

/** The answers to `format=html` and `format=status`. */
export class StatusPages {
  private readonly snapshots = new WeakMap<Pool, Snapshot>();
  private readonly patientUntil: number;

  constructor(
    private readonly pools: Pools,
    private readonly availability: AvailabilityLog,
    private readonly clock: Clock,
  ) {
    this.patientUntil = clock() + FIRST_PINGS_MS;
  }

  async answer(request: ListRequest, format: StatusFormat): Promise<Response> {
    const { download } = request;
    const { pool, target } = download;
    // A mirror that has not been pinged yet would show as down.
    const patience = this.patientUntil - this.clock();
    if (patience > 0) await this.pools.until(() => isKnown(pool), patience);
    if (target === "") {
      const { mirrors, bodies } = this.snapshotOf(pool);
      bodies[format] ??= write(format, serviceReport(pool, mirrors.values(), Date.now()), target);
      return plainAnswer(200, TYPES[format], await bodies[format], SHARED_HEADERS);
    }
    const listing = await request.listingWithHash();
    const report = fileReport(download, listing, this.snapshotOf(pool).mirrors);
    const status = listing.mirrors.length > 0 ? 200 : 404;
    return plainAnswer(status, TYPES[format], await write(format, report, target), HEADERS);
  }

  private snapshotOf(pool: Pool): Snapshot {
    const [kept, at] = [this.snapshots.get(pool), this.clock()];
    if (kept?.revision === pool.revision && at - kept.at < REUSE_MS) return kept;
    const mirrors = new Map<Source, MirrorReport>(
      pool.nodes.filter(isPublic).map((node) => [node, mirrorReport(node, this.availability.of(node), Date.now())]),
    );
    const snapshot = { revision: pool.revision, at, mirrors, bodies: {} };
    this.snapshots.set(pool, snapshot);
    return snapshot;
  }
}
