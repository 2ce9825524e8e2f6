import { checksFiles } from "../config/config.ts";
import { lagOf } from "../pool/freshness.ts";
import { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import type { Pools } from "../pool/pools.ts";
import { counter, gauge, labelled, type Metric } from "../stats/metrics.ts";
import { Timings } from "../stats/timings.ts";
import type { Choice } from "./chooser.ts";
import type { Unroutable } from "./routing/url-forms.ts";

function countIn(counts: Map<string, number>, service: string): void {
  counts.set(service, (counts.get(service) ?? 0) + 1);
}

/** What became of the requests for downloads, since the start. */
export class RedirectMetrics {
  readonly timings = new Timings();
  /** All by service. */
  private readonly failbacks = new Map<string, number>();
  private readonly failbacksServed = new Map<string, number>();
  private readonly unserved = new Map<string, number>();
  private readonly refusals = { unknown_service: 0, bad_path: 0 };

  answered({ name }: Pool, choice: Choice, start: number, end: number): void {
    this.timings.record(start, end);
    if (choice instanceof Node) choice.requests++;
    else countIn(choice ? this.failbacks : this.unserved, name);
  }

  failbackChecked({ name }: Pool, lacksFile: boolean): void {
    if (!lacksFile) countIn(this.failbacksServed, name);
  }

  refused(fault: Unroutable): void {
    this.refusals[fault === "unknown service" ? "unknown_service" : "bad_path"]++;
  }

  read({ nodes, all }: Pools): Metric[] {
    const byService = (counts: Map<string, number>): Metric["samples"] =>
      all.map(({ name }) => ({ labels: { service: name }, value: counts.get(name) ?? 0 }));
    const byNode = nodes.map(({ service, server, requests }) => ({
      labels: { service, node: server },
      value: requests,
    }));
    const references = all
      .filter(({ reference, options }) => reference && checksFiles(options))
      .map(({ name, referenceFault }) => ({ labels: { service: name }, value: referenceFault ? 1 : 0 }));
    const lags = nodes.flatMap(({ service, server, freshness }) => {
      const lag = lagOf(freshness, Date.now());
      return lag === undefined ? [] : [{ labels: { service, node: server }, value: Math.round(lag / 1000) }];
    });
    return [
      counter("redirects_total", "Redirects to a node.", byNode),
      counter("failbacks_total", "Redirects to the failback.", byService(this.failbacks)),
      counter(
        "failbacks_served_total",
        "Those of them for a file that it is not known to lack.",
        byService(this.failbacksServed),
      ),
      counter("unserved_total", "Requests that got 404 because nothing could serve them.", byService(this.unserved)),
      counter("refused_total", "Requests that named no usable file.", labelled("reason", this.refusals)),
      gauge("reference_failing", "Whether a service's reference gives no sizes to compare with.", references),
      gauge("node_lag_seconds", "How far a mirror is behind, by its trace.", lags),
      this.timings.metric(),
    ];
  }
}
