import type { Config } from "../config/config.ts";
import type { Pool } from "../pool/pool.ts";
import type { Metric } from "../stats/metrics.ts";
import { FEWEST_REQUESTS, type Ratio } from "./history.ts";
import type { Problem } from "./problem.ts";
import { samplesOf, totalsOf } from "./totals.ts";

const HIGH_RATE = 0.1;

/** The requests that met a bad fate, among all since the start. */
export interface Rate extends Ratio {
  counter: "failbacks" | "unserved" | "server_errors";
  key: string;
  title: string;
  /** Completes "12% of recent requests". */
  fate: string;
}

function countsByService(metrics: Metric[], name: string): Map<string | undefined, number> {
  return new Map(samplesOf(metrics, name).map(({ labels, value }) => [labels?.service, value]));
}

/** The rates that are watched in a mode. */
export function ratesOf(metrics: Metric[], pools: readonly Pool[], mode: Config["mode"]): Rate[] {
  if (mode !== "redirect") {
    const { server_errors: part, requests: whole } = totalsOf(metrics);
    const title = "Many requests fail";
    return [{ counter: "server_errors", key: "error-rate", title, fate: "got a 5xx status", part, whole }];
  }
  const allFailbacks = countsByService(metrics, "failbacks_served_total");
  const allUnserved = countsByService(metrics, "unserved_total");
  return pools.flatMap(({ name, nodes }): Rate[] => {
    const [failbacks, unserved] = [allFailbacks.get(name) ?? 0, allUnserved.get(name) ?? 0];
    const whole = nodes.reduce((total, { requests }) => total + requests, failbacks + unserved);
    return [
      {
        counter: "failbacks",
        key: `failback-rate:${name}`,
        title: `High failback rate in ${name}`,
        fate: "went to the failback",
        part: failbacks,
        whole,
      },
      {
        counter: "unserved",
        key: `unserved-rate:${name}`,
        title: `Many requests to ${name} get 404`,
        fate: "found no node",
        part: unserved,
        whole,
      },
    ];
  });
}

export function rateProblems({ key, title, fate }: Rate, recent: Ratio): Problem[] {
  const fraction = recent.part / recent.whole;
  if (recent.whole < FEWEST_REQUESTS || fraction < HIGH_RATE) return [];
  return [{ key, level: "warn", title, detail: `${Math.round(fraction * 100)}% of recent requests ${fate}.` }];
}
