import type { Clock } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import type { Source } from "../../pool/source.ts";
import type { FileRef } from "./answer-cache.ts";
import { PendingCheck } from "./pending-check.ts";
import type { Verdict } from "./verdict.ts";

export interface SurveyPlan {
  look(source: Source): Verdict | PendingCheck;
  /** How long a check is waited for, from when it was asked. `--timeout` bounds it. */
  waitFor(check: PendingCheck): number;
  clock: Clock;
}

/** What each source says of a file, asked all at once; undefined for one that is silent for too long. */
export function survey(
  { pool: { options } }: FileRef,
  sources: readonly Source[],
  { look, waitFor, clock }: SurveyPlan,
): Promise<(Verdict | undefined)[]> {
  const verdicts = sources.map((source) => {
    const answer = look(source);
    if (!(answer instanceof PendingCheck)) return answer;
    const wait = answer.askedAt + Math.min(waitFor(answer), checkDeadline(options)) - clock();
    return wait > 0 ? answer.within(wait) : undefined;
  });
  return Promise.all(verdicts);
}
