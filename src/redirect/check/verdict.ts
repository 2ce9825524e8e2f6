import { headerValue, type RawHeaders } from "../../http/headers.ts";
import { pathOf } from "../../http/url.ts";
import type { ProbeResult } from "../../pool/probe.ts";
import type { Source } from "../../pool/source.ts";

export interface Verdict {
  /**
   * `failed`: the mirror gave no usable answer. `skipped`: it was not asked, because of load here or there.
   * `limited`: it wants fewer requests, so nothing is known. `outdated`: it has an old copy of an index, which is
   * better than none.
   */
  finding: "has" | "lacks" | "failed" | "skipped" | "limited" | "outdated";
  reason: string;
  /** What was taken for a rate limit is a bare 503, which a broken server gives too. */
  mayBeBroken?: boolean;
  /** The file's size, when the mirror has it and told it. */
  length?: number | undefined;
  isHtml?: boolean;
  /** Its Last-Modified. */
  modified?: string | undefined;
  /** The mirror was not asked: it is current, and the reference has the file. */
  isTrusted?: true;
  /** It was found with `%2B` for each `+`, which the client needs too. */
  escapesPlus?: true;
  /** Why the size was not compared, in a service that has a reference. */
  uncompared?: string;
  /** The reference gave no answer, or the mirror no new one, so this is soon asked again. */
  provisional?: true;
  /** The file exists, but this copy has the wrong size. */
  differs?: true;
}

export const UNCHECKED: Verdict = { finding: "has", reason: "files are not checked" };

const PAGE_EXTENSION = /^(?:[sx]?html?|xht|php\d?|aspx?|jsp|cgi|pl|cfm)$/i;

/** Whether HTML is a believable answer: it is for a page, a folder, or a name that does not tell. */
function mayBeHtml(target: string, finalUrl: string): boolean {
  const path = pathOf(target);
  const name = path.slice(path.lastIndexOf("/") + 1);
  const extension = /\.(\w{1,10})$/.exec(name)?.[1];
  if (extension === undefined || /^\d+$/.test(extension) || PAGE_EXTENSION.test(extension)) return true;
  // A folder with a dot in its name.
  return pathOf(finalUrl).endsWith(`/${name}/`);
}

function lengthOf(status: number, headers: RawHeaders): number | undefined {
  // A 200 may be compressed on the way. A range is counted in the bytes that are stored.
  if (status !== 206 && headerValue(headers, "content-encoding") !== undefined) return undefined;
  const total = status === 200 ? headerValue(headers, "content-length") : headerValue(headers, "content-range");
  const digits = total?.slice(total.lastIndexOf("/") + 1) ?? "";
  return /^\d+$/.test(digits) ? Number(digits) : undefined;
}

/** What a mirror's answer says about the file at `target`. */
export function verdictOn(result: ProbeResult, target: string): Verdict {
  if (!result.response)
    return { finding: result.failure?.kind === "local" ? "skipped" : "failed", reason: result.reason };
  const { status, headers } = result.response;
  // The answer cache keeps the reason, and so needs no new string for the usual one.
  const reason = status === 200 ? "status 200" : `status ${status}`;
  const asksForPause = status === 503 && headerValue(headers, "retry-after") !== undefined;
  if (status === 429 || asksForPause) return { finding: "limited", reason };
  if (status >= 500 || status === 408) return { finding: "failed", reason };
  // 416 answers the one-byte range asked of an empty file.
  if (status === 416) return { finding: "has", reason, length: 0 };
  if (status >= 300 || status < 200) return { finding: "lacks", reason };
  const isHtml = /^text\/html\b/i.test(headerValue(headers, "content-type") ?? "");
  if (isHtml && !mayBeHtml(target, result.url)) return { finding: "lacks", reason: "it answers with an HTML page" };
  return {
    finding: "has",
    reason,
    length: lengthOf(status, headers),
    isHtml,
    modified: headerValue(headers, "last-modified"),
  };
}

/** Whether the source said one way or the other. */
export function isAnswer(verdict: Verdict | undefined): boolean {
  return verdict?.finding === "has" || verdict?.finding === "lacks" || verdict?.finding === "outdated";
}

/** Whether a mirror that could not be asked is a better guess for a new file than the failback. */
export function isLikelyHolder({ facts }: Source, verdict: Verdict | undefined): boolean {
  return !verdict?.mayBeBroken && !facts.mostlyLacks;
}
