import { urlOnNode } from "../config/node.ts";
import type { NodeConfig } from "../config/node-fields.ts";
import { canonicalAddress } from "../http/address.ts";
import { type Origin, originOf } from "../http/url.ts";
import { Facts, ipVersionOf } from "./facts.ts";
import type { Freshness } from "./freshness.ts";
import { type Health, UNKNOWN } from "./health.ts";

export type Role = "node" | "failback" | "reference";

const CERTAIN = { strength: Number.POSITIVE_INFINITY, until: Number.POSITIVE_INFINITY };

let lastId = 0;

/** A server that can be asked for a file, with what has been learnt about it. It lasts for as long as its URL stays. */
export class Source {
  /** The base URL, with no trailing slash. */
  readonly server: string;
  readonly origin: Origin;
  readonly facts: Facts;
  /** What the file check files its answers under. */
  id = ++lastId;
  health: Health = UNKNOWN;
  /** When `health.state` last changed, in Unix ms. */
  since = Date.now();
  /** How long its last good ping took, in ms. */
  latency: number | undefined;
  /** Undefined without `--trace`, and until its trace has been read. */
  freshness: Freshness | undefined;
  /** A file that it lacked while it was current, which ends `--trust-trace` for it until its next sync. */
  brokenTrust: string | undefined;
  /** How often a file check found a file there, how often it did not, and why not the last time. */
  readonly checks = { found: 0, notFound: 0, lastMiss: "" };

  /** `onChange` hears when a fact changes. */
  constructor(
    readonly role: Role,
    readonly service: string,
    public config: NodeConfig,
    onChange: () => void = () => {},
  ) {
    this.server = config.server;
    this.origin = originOf(new URL(config.server));
    this.facts = new Facts(onChange);
    const literal = ipVersionOf(canonicalAddress(this.origin.hostname));
    if (literal) this.facts.learn(literal === 4 ? "ipv6" : "ipv4", false, CERTAIN);
  }

  /** The URL that goes out, to a client or in a check. It may hold the node's secret `query`. */
  urlOf(target: string): string {
    return urlOnNode(this.config, target);
  }

  /** Has the file check ask about every file again. */
  forgetAnswers(): void {
    this.id = ++lastId;
  }
}
