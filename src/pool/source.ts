import { urlOnNode } from "../config/node.ts";
import { NODE_DEFAULTS, type NodeConfig } from "../config/node-fields.ts";
import { type Origin, originOf } from "../http/url.ts";
import { type Health, UNKNOWN } from "./health.ts";

export type Role = "node" | "failback" | "reference";

/** A server that can be asked for a file, with what has been learnt about it. It lasts for as long as its URL stays. */
export class Source {
  /** The base URL, with no trailing slash. */
  readonly server: string;
  readonly origin: Origin;
  health: Health = UNKNOWN;
  /** When `health.state` last changed, in Unix ms. */
  since = Date.now();
  /** How long its last good ping took, in ms. */
  latency: number | undefined;

  constructor(
    readonly role: Role,
    readonly service: string,
    public config: NodeConfig,
  ) {
    this.server = config.server;
    this.origin = originOf(new URL(config.server));
  }

  /** A failback or a reference, which have no settings but their URL. */
  static at(role: Role, service: string, server: string): Source {
    return new Source(role, service, { ...NODE_DEFAULTS, server });
  }

  /** The URL that goes out, to a client or in a check. */
  urlOf(target: string): string {
    return urlOnNode(this.config, target);
  }
}
