import { lagInWords, whyNotCurrent } from "../../pool/freshness.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Source } from "../../pool/source.ts";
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
    `Its trace file cannot be used (${freshness?.fault}), so ${role === "node" ? "it gets no index files" : "mirrors can be compared only with each other"}.`,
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

function referenceBehind({ name, nodes, reference }: Pool): Problem[] {
  const isAhead = ({ freshness }: Source): boolean =>
    freshness !== undefined && !freshness.isCurrent && !freshness.fault && freshness.behindSince === undefined;
  const serving = nodes.filter((node) => node.serving);
  if (!reference?.freshness?.isCurrent || serving.length === 0 || !serving.every(isAhead)) return [];
  const title = `Every mirror of ${name} has a later trace than the reference`;
  const detail =
    "So none is current. Is the reference the origin, and does --trace name a file that only the origin writes?";
  return [{ key: `reference-behind:${name}`, level: "warn", title, detail }];
}

export function freshnessProblems(pool: Pool): Problem[] {
  if (pool.options.trace === undefined) return [];
  // A mirror that goes down is still behind, and an alert must not say that this is over.
  const nodes = pool.nodes.filter(({ config }) => config.active && !config.maintenance && config.weight > 0);
  const lacksTrace = ({ freshness, health }: Source): boolean =>
    freshness?.fault !== undefined && !(freshness.isOutage && health.state === "down");
  return [
    ...allBehind(pool),
    ...referenceBehind(pool),
    ...report(
      BEHIND,
      pool,
      nodes.filter(({ freshness }) => freshness?.isTooFarBehind),
    ),
    ...report(NO_TRACE, pool, (pool.reference ? [pool.reference, ...nodes] : nodes).filter(lacksTrace)),
    ...report(
      DISTRUSTED,
      pool,
      nodes.filter(({ brokenTrust }) => brokenTrust !== undefined),
    ),
  ];
}
