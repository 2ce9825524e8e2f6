import type { IpVersion } from "../http/upstream.ts";
import { ResponseTimes } from "./response-times.ts";

const RECENT_FILES = 16;

/** What may be known of a mirror. A fact that is absent is not known. */
export interface FactValues {
  /** The answer with which it refused us for asking too often. */
  limiting: string;
  honoursRanges: boolean;
  /** It is reached by HTTPS, but redirects to HTTP. */
  stepsDown: boolean;
  /** It reads `+` in a path as a space. */
  needsEscapedPlus: boolean;
  ipv4: boolean;
  ipv6: boolean;
}

/** Of a canonical address; undefined for an unknown one. */
export function ipVersionOf(address: string | undefined): IpVersion | undefined {
  return address ? (address.includes(":") ? 6 : 4) : undefined;
}

export interface Evidence {
  /** Weaker evidence does not overturn a fact, unless it comes from the same URL. */
  strength: number;
  url?: string;
  /** When the fact is forgotten, on the monotonic clock. */
  until: number;
}

/** What pings and file checks have shown of one mirror. Each fact expires, so that a mended mirror recovers by itself. */
export class Facts {
  readonly known: Partial<FactValues> = {};
  readonly times = new ResponseTimes();
  /** When it last said that it has or lacks a file, and when it last answered a ping; on the monotonic clock. */
  checkedAt = Number.NEGATIVE_INFINITY;
  pingedAt = Number.NEGATIVE_INFINITY;
  /** Since when its pings have all got 429. */
  refusedSince: number | undefined;
  /** Whether it had each of the last few files that it was asked for. */
  private readonly lastHeld: boolean[] = [];
  private readonly evidence = new Map<keyof FactValues, Evidence>();

  constructor(private readonly onChange: () => void) {}

  /** Whether a file that it cannot be asked for is unlikely to be there. */
  get mostlyLacks(): boolean {
    return this.lastHeld.filter((held) => !held).length * 2 > this.lastHeld.length;
  }

  noteChecked(hasFile: boolean, now: number): void {
    this.checkedAt = now;
    if (this.lastHeld.push(hasFile) > RECENT_FILES) this.lastHeld.shift();
  }

  learn<Name extends keyof FactValues>(name: Name, value: FactValues[Name], evidence: Evidence): void {
    const earlier = this.evidence.get(name);
    if (earlier && evidence.strength < earlier.strength && evidence.url !== earlier.url) return;
    this.evidence.set(name, evidence);
    if (this.known[name] === value) return;
    this.known[name] = value;
    this.onChange();
  }

  forget(name: keyof FactValues): void {
    if (!this.evidence.delete(name)) return;
    this.known[name] = undefined;
    this.onChange();
  }

  expire(now: number): void {
    this.times.expire(now);
    for (const [name, { until }] of this.evidence) if (now >= until) this.forget(name);
  }
}
