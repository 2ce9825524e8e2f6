import { shown } from "../config/setting.ts";
import type { Pool } from "../pool/pool.ts";
import type { Source } from "../pool/source.ts";
import type { Problem } from "./problem.ts";
import { counted, nameOf } from "./wording.ts";

/** More sources than this with one fault in one service make a single problem. */
const MOST_NAMED = 3;

/** A kind of problem that a node, a failback or a reference can have. */
export interface Fault {
  kind: string;
  /** Completes "a.example …" and "5 mirrors of podcast …". */
  ofOne: string;
  ofMany: string;
  detail(source: Source): string;
}

function label({ role, config }: Source): string {
  return role === "node" ? nameOf(config) : `The ${role}`;
}

export function report({ kind, ofOne, ofMany, detail }: Fault, { name }: Pool, sources: readonly Source[]): Problem[] {
  const parts = sources.map(
    (source): Problem => ({
      key: `${kind}:${name}:${source.role === "node" ? shown(source.server, "url") : source.role}`,
      level: "warn",
      title: `${label(source)} ${ofOne}${name === "default" ? "" : ` in ${name}`}`,
      detail: detail(source),
    }),
  );
  if (sources.length <= MOST_NAMED) return parts;
  const title = `${counted(sources.length, "mirror")} of ${name} ${ofMany}`;
  const named = `${sources.slice(0, MOST_NAMED).map(label).join(", ")} and more.`;
  return [{ key: `${kind}:${name}`, level: "warn", title, detail: named, parts }];
}
