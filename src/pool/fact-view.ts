import type { ServiceOptions } from "../config/options/index.ts";
import { lagOf, whyNotCurrent } from "./freshness.ts";
import type { Source } from "./source.ts";

/** The facts as the admin API gives them; null where one is not known. */
export interface FactsView {
  usual_ms: number | null;
  limiting: boolean;
  ranges: boolean | null;
  steps_down: boolean | null;
  escape_plus: boolean | null;
  ipv4: boolean | null;
  ipv6: boolean | null;
  /** Both by `--trace`. */
  current: boolean | null;
  lag_seconds: number | null;
}

/** From here on, a mirror's usual time lengthens the wait for it. */
const SLOW_MS = 150;

export function viewFacts({ facts: { known, times }, freshness }: Source): FactsView {
  const lag = lagOf(freshness, Date.now());
  const { usual } = times;
  return {
    usual_ms: usual === undefined ? null : Number(usual.toFixed(1)),
    limiting: known.limiting !== undefined,
    ranges: known.honoursRanges ?? null,
    steps_down: known.stepsDown ?? null,
    escape_plus: known.needsEscapedPlus ?? null,
    ipv4: known.ipv4 ?? null,
    ipv6: known.ipv6 ?? null,
    current: freshness?.isCurrent ?? null,
    lag_seconds: lag === undefined ? null : Math.floor(lag / 1000),
  };
}

/** What sets a mirror apart from an ordinary one, in words. */
export function notesOn(source: Source, { matchIpVersion }: ServiceOptions): string[] {
  const { known, times } = source.facts;
  const { usual = 0 } = times;
  return [
    whyNotCurrent(source.freshness, Date.now()),
    source.brokenTrust !== undefined && "not trusted until its next sync",
    usual >= SLOW_MS && `usually takes ${Math.round(usual / 10) * 10} ms`,
    known.limiting !== undefined && "limits our requests",
    known.honoursRanges === false && "no ranges",
    known.stepsDown && "steps down to HTTP",
    known.needsEscapedPlus && "needs %2B for +",
    matchIpVersion && known.ipv4 === false && "no IPv4",
    matchIpVersion && known.ipv6 === false && "no IPv6",
  ].filter((note) => typeof note === "string");
}
