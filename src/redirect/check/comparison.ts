import type { ObservedSize } from "./observed-size.ts";
import { isAnswer, type Verdict } from "./verdict.ts";

// How a mirror's copy is judged against the reference's. An `original` of undefined stands for the reference's silence.

export function whyNoSize(original: Verdict | undefined): string {
  if (!original) return "the reference is silent";
  if (original.finding === "has") return "the reference tells no size";
  const lead = { lacks: "lacks the file", failed: "failed", skipped: "was not asked" };
  return `the reference ${lead[original.finding]} (${original.reason})`;
}

/** Only a size that differs counts against a copy. */
export function comparedWith(copy: Verdict, original: Verdict | undefined): Verdict {
  if (original?.length === undefined) {
    return { ...copy, uncompared: whyNoSize(original), ...(!isAnswer(original) && { provisional: true }) };
  }
  if (original.length === copy.length) return copy;
  const reason = `its copy has ${copy.length} bytes, and the reference's ${original.length}`;
  return { finding: "lacks", reason, differs: true };
}

/**
 * Turns a copy down by the last size of a reference that now gives no answer, or says nothing. The file may have changed
 * since, so that size needs support. `others` are the last sizes of the other serving mirrors.
 */
export function comparedWithLastSize(
  copy: ObservedSize,
  original: ObservedSize,
  others: (number | undefined)[],
): Verdict | undefined {
  if (copy.bytes === original.bytes) return undefined;
  const isCutShort = copy.bytes < original.bytes && others.includes(original.bytes);
  const wasWrongThen = copy.firstAt <= original.lastAt;
  const allMirrorsAgree = others.length > 0 && others.every((bytes) => bytes === copy.bytes);
  if (!isCutShort && (!wasWrongThen || allMirrorsAgree)) return undefined;
  const reason = `its copy has ${copy.bytes} bytes, and the reference's had ${original.bytes} when it last answered`;
  return { finding: "lacks", reason, differs: true };
}
