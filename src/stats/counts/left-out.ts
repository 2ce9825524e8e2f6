import type { Agent } from "../agents/classifier.ts";
import type { Hit } from "./hit.ts";

interface Rule {
  /** The key in `by=left_out`. */
  name: string;
  applies(hit: Hit, agent: Agent): boolean;
}

/**
 * What makes a request no download. The first rule that applies is the one that is counted. `probe` is last, so that
 * it holds just the requests that a service which counts probes would add.
 */
const RULES: Rule[] = [
  { name: "site_file", applies: ({ file }) => file === "favicon.ico" || file === "robots.txt" },
  { name: "not_episode", applies: (hit) => hit.isPodcast && !hit.isEpisode },
  { name: "missing", applies: (hit) => hit.isMissing },
  { name: "head", applies: (hit) => hit.isHead },
  { name: "empty_agent", applies: (_, agent) => agent.kind === "empty" },
  { name: "watch_copy", applies: (_, agent) => agent.kind === "watch" },
  { name: "feed_poller", applies: (_, agent) => agent.kind === "feed poller" },
  { name: "crawler", applies: (_, agent) => agent.kind === "crawler" },
  { name: "probe", applies: (hit) => hit.isProbe },
];

/** A hit is either left out, or a download unless it repeats one. */
export type Verdict = { leftOut: string; listener?: undefined } | { leftOut?: undefined; listener: Agent };

export function judge(hit: Hit, agent: Agent): Verdict {
  for (const { name, applies } of RULES) if (applies(hit, agent)) return { leftOut: name };
  return { listener: agent };
}
