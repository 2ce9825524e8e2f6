import { codeOf } from "../../base/errors.ts";

/** The authority could not fetch the answer to a challenge. */
export class ChallengeFailed extends Error {}

const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)|UnknownIssuer/;

/** What to look at after a failed order, where the cause points to something. */
export function adviceOn(error: unknown, httpPort: number): string | undefined {
  if (error instanceof ChallengeFailed) {
    return `each name must resolve to this machine, and its port 80 must reach port ${httpPort} here`;
  }
  if (!UNTRUSTED.test(`${codeOf(error)} ${error}`)) return undefined;
  return "to trust a private authority, name its root in NODE_EXTRA_CA_CERTS (DENO_CERT on Deno)";
}
