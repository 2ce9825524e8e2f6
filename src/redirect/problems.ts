import { checksFiles } from "../config/config.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import type { Role } from "../pool/source.ts";
import type { Problem } from "../status/problem.ts";
import { type Fault, report } from "../status/sources.ts";
import { counted } from "../status/wording.ts";
import type { MissingFiles } from "./check/missing.ts";
import { freshnessProblems } from "./freshness/problems.ts";

const PRICE_OF_LIMIT: Record<Role, string> = {
  node: "it gets fewer new files",
  failback: "files that it lacks may be counted as downloads",
  reference: "some copies are not compared with it",
};

const LIMITING: Fault = {
  kind: "rate-limited",
  ofOne: "limits our requests",
  ofMany: "limit our requests",
  detail: ({ facts, role }) =>
    `It answered ${facts.known.limiting}, so checks are slowed and ${PRICE_OF_LIMIT[role]}. Ask its operator to exempt this address; --check-stale and --ignore-query, if unset, mean fewer checks.`,
};

const NO_FILES: Fault = {
  kind: "no-files",
  ofOne: "has had none of the files asked for",
  ofMany: "have had none of the files asked for",
  detail: ({ checks }) =>
    `${counted(checks.notFound, "check")} found nothing there; the last got "${checks.lastMiss}". Is it working, and is the path in its URL right?`,
};

const EMPTIED: Fault = {
  kind: "emptied",
  ofOne: "seems to have lost its files",
  ofMany: "seem to have lost their files",
  detail: () => "It has lacked every file lately, though it or another mirror had them. Is its disk mounted?",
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
    ...report(EMPTIED, pool, missing.emptiedNodes(pool)),
    ...report(LIMITING, pool, limiting),
  ];
}
