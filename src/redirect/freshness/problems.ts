import { lagInWords, whyNotCurrent } from "../../pool/freshness.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Problem } from "../../status/problem.ts";
import { type Fault, report } from "../../status/sources.ts";

const BEHIND: Fault = {
  kind: "behind",
  ofOne: "is too far behind",
  ofMany: "are too far behind",
  detail: ({ freshness }) =>
    `It is ${whyNotCurrent(freshness && { ...freshness, fault: undefined }, Date.now())}, which is past --max-lag.`,
};

const NO_TRACE: Fault = {
  kind: "trace",
  ofOne: "has no usable trace",
  ofMany: "have no usable trace",
  detail: ({ role, freshness }) =>
    `${role === "node" ? "It gets no index files" : "The newest mirror counts as current"}, because of its --trace file: ${freshness?.fault}.`,
};

const DISTRUSTED: Fault = {
  kind: "distrusted",
  ofOne: "lacks a file though its trace is current",
  ofMany: "lack a file though their traces are current",
  detail: ({ brokenTrust }) =>
    `It lacked ${brokenTrust}, so it is asked for every file until its next sync. If it holds only part of the files, mark it partial.`,
};

function allBehind({ name, nodes, failback, options }: Pool): Problem[] {
  const serving = nodes.filter((node) => node.serving);
  if (serving.length === 0 || !serving.every(({ freshness }) => freshness?.isTooFarBehind)) return [];
  const hasFailback = failback !== undefined && failback.health.state !== "down";
  return [
    {
      key: `all-behind:${name}`,
      level: "bad",
      title: `Every mirror of ${name} is more than ${lagInWords(options.maxLag)} behind`,
      detail: hasFailback ? "Only the failback serves." : "The least behind serves, so clients get old files.",
    },
  ];
}

export function freshnessProblems(pool: Pool): Problem[] {
  if (pool.options.trace === undefined) return [];
  // One that is down or drained has a problem of its own, or none.
  const serving = pool.nodes.filter((node) => node.serving);
  const sources = pool.reference ? [pool.reference, ...serving] : serving;
  return [
    ...allBehind(pool),
    ...report(
      BEHIND,
      pool,
      serving.filter(({ freshness }) => freshness?.isTooFarBehind),
    ),
    ...report(
      NO_TRACE,
      pool,
      sources.filter(({ freshness }) => freshness?.fault !== undefined),
    ),
    ...report(
      DISTRUSTED,
      pool,
      serving.filter(({ brokenTrust }) => brokenTrust !== undefined),
    ),
  ];
}
