import type { NodeConfig } from "../config/node-fields.ts";
import { hashText } from "./hash.ts";
import { Source } from "./source.ts";

/** One of the servers among which a service shares its requests. */
export class Node extends Source {
  readonly basePath: string;
  readonly hash: number;
  /** Its place among its pool's nodes. */
  index = 0;
  /** Requests sent its way: redirects, or attempts by the proxy. */
  requests = 0;
  /** Failed proxy attempts in a row, and until when they count against it. */
  errors = 0;
  restUntil = 0;
  triedAt = Number.NEGATIVE_INFINITY;

  constructor(service: string, config: NodeConfig) {
    super("node", service, config);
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
