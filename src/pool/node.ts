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
  /** For the proxy: its failed attempts in a row, until when they lower its share, and when it was last tried. */
  errors = 0;
  restUntil = 0;
  triedAt = Number.NEGATIVE_INFINITY;

  constructor(service: string, config: NodeConfig, onChange?: () => void) {
    super("node", service, config, onChange);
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
