/** Something that is wrong now, and that an operator should know of. docs/problems.md lists them all. */
export interface Problem {
  /** `kind` or `kind:subject`, and the same for as long as the problem lasts. Scripts match on it. */
  key: string;
  /** `bad` when a whole service or the queue is failing; otherwise `warn`. */
  level: "bad" | "warn";
  title: string;
  /** The cause or the effect, and the cure if it is short. Never a secret. */
  detail: string;
  /** When it began, in Unix ms. Leave it out if unknown: the time when it was first noticed stands in. */
  since?: number | undefined;
  /** The problems that this one sums up. Alerts follow each on its own. */
  parts?: Problem[] | undefined;
}

/**
 * A part of the server that knows its own faults. It is asked every few seconds, so it reports what it already knows.
 */
export interface ProblemSource {
  problems?(): Problem[] | Promise<Problem[]>;
}
