import { withEscapedPlus } from "../../config/node.ts";
import type { ServiceOptions } from "../../config/options/index.ts";
import type { Source } from "../../pool/source.ts";
import { hasPlus } from "../routing/target.ts";
import type { FileRef } from "./answer-cache.ts";
import type { Verdict } from "./verdict.ts";

/** Sends one request for a target, and judges its answer. */
export type Ask = (target: string, method: "HEAD" | "first byte") => Promise<Verdict>;

/** The requests that one check takes. */
export type Inquiry = (ask: Ask, source: Source, file: FileRef) => Promise<Verdict>;

/** S3 and its kin read `+` as a space, but there a name with a space may be what is meant, so both are tried. */
function spellingsOf({ config, facts }: Source, fileId: string): string[] {
  if (config.escapePlus !== undefined || !hasPlus(fileId)) return [fileId];
  const spellings = [fileId, withEscapedPlus(fileId)];
  return facts.known.needsEscapedPlus ? spellings.reverse() : spellings;
}

/** Servers that compress, or run a script, answer HEAD with no length, or with 0. */
function needsSize({ length }: Verdict, { role }: Source, { reference }: ServiceOptions): boolean {
  return reference !== undefined && role !== "failback" && !length;
}

/** Whether a source has a file, and its size where that is compared. */
export const findFile: Inquiry = async (ask, source, { pool, fileId }) => {
  let verdict: Verdict | undefined;
  for (const target of spellingsOf(source, fileId)) {
    verdict = await ask(target, "HEAD");
    if (verdict.finding === "lacks") continue;
    if (verdict.finding !== "has") return verdict;
    if (needsSize(verdict, source, pool.options)) {
      const confirmed = await ask(target, "first byte");
      // A length of 0 that cannot be confirmed is no length.
      verdict =
        confirmed.finding === "has" || confirmed.finding === "lacks" ? confirmed : { ...verdict, length: undefined };
    }
    return target === fileId ? verdict : { ...verdict, escapesPlus: true };
  }
  return verdict as Verdict;
};

/** Many servers do not say whether they honour ranges, and have to be tried on a file that they have. */
export function tryRange(target: string): Inquiry {
  return (ask) => ask(target, "first byte");
}
