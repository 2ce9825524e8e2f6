import { checksFiles } from "../config/config.ts";
import { shown } from "../config/setting.ts";
import type { Node } from "../pool/node.ts";
import type { Pool } from "../pool/pool.ts";
import type { Source } from "../pool/source.ts";
import type { Problem } from "../status/problem.ts";
import { counted, nameOf } from "../status/wording.ts";
import type { MissingFiles } from "./check/missing.ts";

/** More sources than this with one fault in one service make a single problem. */
const MOST_NAMED = 3;

interface Fault {
  kind: string;
  /** Completes "a.example …" and "5 mirrors of podcast …". */
  ofOne: string;
  ofMany: string;
  detail(source: Source): string;
}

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

function label({ role, config }: Source): string {
  return role === "node" ? nameOf(config) : `The ${role}`;
}

function report({ kind, ofOne, ofMany, detail }: Fault, { name }: Pool, sources: readonly Source[]): Problem[] {
  if (sources.length > MOST_NAMED) {
    const title = `${counted(sources.length, "mirror")} of ${name} ${ofMany}`;
    const named = `${sources.slice(0, MOST_NAMED).map(label).join(", ")} and more.`;
    return [{ key: `${kind}:${name}`, level: "warn", title, detail: named }];
  }
  return sources.map((source) => ({
    key: `${kind}:${name}:${source.role === "node" ? shown(source.server, "url") : source.role}`,
    level: "warn",
    title: `${label(source)} ${ofOne}${name === "default" ? "" : ` in ${name}`}`,
    detail: detail(source),
  }));
}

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
  return [...failbackDown(pool), ...report(NO_FILES, pool, empty), ...report(LIMITING, pool, limiting)];
}
