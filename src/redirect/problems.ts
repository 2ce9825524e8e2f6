import { checksFiles } from "../config/config.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import type { Problem } from "../status/problem.ts";
import { type Fault, report } from "../status/sources.ts";
import { counted } from "../status/wording.ts";
import type { MissingFiles } from "./check/missing.ts";
import { freshnessProblems } from "./freshness/problems.ts";

const LIMITING: Fault = {
  kind: "rate-limited",
  ofOne: "limits our requests",
  ofMany: "limit our requests",
  detail: ({ facts }) =>
    `It answered ${facts.known.limiting}, so checks are slowed and it gets fewer new files. Ask its operator to exempt this address, or set --check-stale or --ignore-query.`,
};

const NO_FILES: Fault = {
  kind: "no-files",
  ofOne: "has had none of the files asked for",
  ofMany: "have had none of the files asked for",
  detail: ({ checks }) => `${counted(checks.notFound, "check")} found nothing there. Is the path in its URL right?`,
};

function failbackDown({ name, failback, nodes }: Pool): Problem[] {
  if (failback?.health.state !== "down") return [];
  return [
    {
      key: `failback-down:${name}`,
      level: nodes.some(({ serving }) => serving) ? "warn" : "bad",
      title: `The failback of ${name} is down`,
      detail: `A file that no mirror has cannot be downloaded: ${failback.health.reason}.`,
      since: failback.since,
    },
  ];
}

/** What pings and file checks have shown to be wrong with a service's mirrors, beyond their being down. */
export function mirrorProblems(pool: Pool, missing: MissingFiles): Problem[] {
  const limiting = pool.sources.filter(
    ({ facts, config }) => facts.known.limiting !== undefined && !config.maintenance,
  );
  const empty: Node[] = checksFiles(pool.options) ? missing.nodesWithNoFiles(pool) : [];
  return [
    ...failbackDown(pool),
    ...freshnessProblems(pool),
    ...report(NO_FILES, pool, empty),
    ...report(LIMITING, pool, limiting),
  ];
}
