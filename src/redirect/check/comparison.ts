import { lagInWords } from "../../pool/freshness.ts";
import type { ObservedSize } from "./observed-size.ts";
import { isAnswer, type Verdict } from "./verdict.ts";

// How a mirror's copy is judged against the reference's. An `original` of undefined stands for the reference's silence.

export function whyNoSize(original: Verdict | undefined): string {
  if (!original) return "the reference is silent";
  if (original.finding === "has") return "the reference tells no size";
  const lead = {
    lacks: "lacks the file",
    failed: "failed",
    skipped: "was not asked",
    limited: "limits our requests",
    outdated: "is out of date",
  };
  return `the reference ${lead[original.finding]} (${original.reason})`;
}

/** Only another size counts against a copy, or a page where the reference has none. */
export function comparedWith(copy: Verdict, original: Verdict | undefined): Verdict {
  // Some servers call every name without an extension HTML, so the right size excuses the type.
  const hasSameSize = copy.length !== undefined && copy.length === original?.length;
  if (copy.isHtml && original?.finding === "has" && !original.isHtml && !hasSameSize) {
    return { finding: "lacks", reason: "it answers with an HTML page, and the reference does not", differs: true };
  }
  if (copy.length === undefined) return { ...copy, uncompared: "the mirror tells no size" };
  if (original?.length === undefined) {
    return { ...copy, uncompared: whyNoSize(original), ...(!isAnswer(original) && { provisional: true }) };
  }
  if (hasSameSize) return copy;
  const reason = `its copy has ${copy.length} bytes, and the reference's ${original.length}`;
  return { finding: "lacks", reason, differs: true };
}

/**
 * Turns a copy down by the last size of a reference that now gives no answer, or says nothing. The file may have been
 * replaced since, so a copy is out only if it is shorter than another mirror's good one, or already differed while the
 * reference still answered. `others` are the last sizes of the other serving mirrors.
 */
export function comparedWithLastSize(
  copy: ObservedSize,
  original: ObservedSize,
  others: (number | undefined)[],
): Verdict | undefined {
  if (copy.bytes === original.bytes) return undefined;
  const isCutShort = copy.bytes < original.bytes && others.includes(original.bytes);
  const differedAlready = copy.firstAt <= original.lastAt;
  const allMirrorsAgree = others.length > 0 && others.every((bytes) => bytes === copy.bytes);
  if (!isCutShort && (!differedAlready || allMirrorsAgree)) return undefined;
  const reason = `its copy has ${copy.bytes} bytes, and the reference's had ${original.bytes} when it last answered`;
  return { finding: "lacks", reason, differs: true };
}

/** Only its date shows that a copy of the right size is old. Mirrors keep the origin's times, or else have later ones. */
export function comparedByDate(copy: Verdict, original: Verdict | undefined, toleranceMs: number): Verdict {
  const age = Date.parse(original?.modified ?? "") - Date.parse(copy.modified ?? "");
  if (copy.finding !== "has" || !(age > toleranceMs)) return copy;
  return { ...copy, finding: "outdated", reason: `it is ${lagInWords(age)} older than the reference's`, differs: true };
}

/** Only a shorter copy is out: a longer one may hold a host's own advert. A length of 0 often stands for none. */
export function comparedWithFeed(copy: Verdict, size: number | undefined): Verdict {
  if (!copy.length || size === undefined || copy.length >= size) return copy;
  return { finding: "lacks", reason: `its copy has ${copy.length} bytes, and the feed's ${size}`, differs: true };
}
