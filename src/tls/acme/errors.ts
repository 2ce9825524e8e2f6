import { codeOf } from "../../base/errors.ts";

/** The authority could not fetch the answer to a challenge. */
export class ChallengeFailed extends Error {}

const LONGEST_DETAIL = 1000;

/** The authority answered with an error status. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    detail: string | undefined,
    /** The wait that it asked for, in ms; 0 if none. */
    readonly retryAfter: number,
  ) {
    super(`the authority answered ${status}${detail ? `: ${oneLine(detail)}` : ""}`);
  }
}

/** An authority's own words, fit for a log line or a problem. */
export function oneLine(detail: string): string {
  return detail.slice(0, LONGEST_DETAIL).replace(/\s+/g, " ");
}

const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)|UnknownIssuer/;

/** What to look at after a failed order, where the cause points to something. */
export function adviceOn(error: unknown, httpPort: number): string | undefined {
  if (error instanceof ChallengeFailed) {
    return `each name must resolve to this machine, and its port 80 must reach port ${httpPort} here`;
  }
  if (!UNTRUSTED.test(`${codeOf(error)} ${error}`)) return undefined;
  return "to trust a private authority, name its root in NODE_EXTRA_CA_CERTS (DENO_CERT on Deno)";
}
