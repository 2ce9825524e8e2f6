import type { NodeConfig } from "../config/node-fields.ts";
import { type Origin, originOf } from "../http/url.ts";
import { hashText } from "./hash.ts";
import { type Health, UNKNOWN } from "./health.ts";

/** One server of a service, with what has been learnt about it. It outlives reloads for as long as its URL stays. */
export class Node {
  /** The base URL, with no trailing slash. */
  readonly server: string;
  readonly origin: Origin;
  readonly basePath: string;
  readonly hash: number;
  /** Its place among its pool's nodes. */
  index = 0;
  health: Health = UNKNOWN;
  /** When `health.state` last changed, in Unix ms. */
  since = Date.now();
  /** How long its last good ping took, in ms. */
  latency: number | undefined;
  /** Requests sent its way: redirects, or attempts by the proxy. */
  requests = 0;
  /** Failed proxy attempts in a row, and until when they count against it. */
  errors = 0;
  restUntil = 0;
  triedAt = Number.NEGATIVE_INFINITY;

  constructor(
    readonly service: string,
    public config: NodeConfig,
  ) {
    this.server = config.server;
    this.origin = originOf(new URL(config.server));
    this.basePath = config.server.slice(this.origin.key.length);
    this.hash = hashText(config.server);
  }

  /** Whether the operator lets it take requests. */
  get inRotation(): boolean {
    const { active, maintenance, weight } = this.config;
    return active && !maintenance && weight > 0;
  }

  get serving(): boolean {
    return this.health.state === "up" && this.inRotation;
  }
}
