import type { ServiceConfig } from "../config/config.ts";
import type { ServiceOptions } from "../config/options/index.ts";
import type { UpstreamFailure } from "../http/upstream.ts";
import { afterPing, afterTraffic, type Health, type Observation, UNKNOWN, UNPINGED } from "./health.ts";
import { Node } from "./node.ts";
import { PriorityTiers } from "./priority-tiers.ts";
import { Source } from "./source.ts";

export type PoolEvent =
  | { type: "nodes" }
  | { type: "health"; node: Node; was: Health["state"] }
  /** Traffic failed, so the node deserves an early ping. */
  | { type: "suspect"; node: Node };

/** The nodes of one service. */
export class Pool {
  readonly name: string;
  options: ServiceOptions;
  nodes: readonly Node[] = [];
  failback: Source | undefined;
  reference: Source | undefined;
  /** Goes up with every change that may bear on which node is chosen. */
  revision = 0;
  /** Why its reference gives no sizes, and since when in Unix ms. */
  referenceFault: { reason: string; since: number } | undefined;
  private arranged: PriorityTiers | undefined;

  constructor(
    service: ServiceConfig,
    private readonly emit: (event: PoolEvent) => void,
  ) {
    this.name = service.name;
    this.options = service.options;
    this.update(service);
  }

  get serving(): PriorityTiers {
    this.arranged ??= new PriorityTiers(
      this.nodes.filter((node) => node.serving),
      this.options.byPriority,
    );
    return this.arranged;
  }

  /** Nodes that might serve, once their first ping is back. */
  get awaited(): Node[] {
    return this.nodes.filter((node) => node.health.state === "unknown" && node.inRotation);
  }

  update({ options, nodes }: ServiceConfig): void {
    const existing = new Map(this.nodes.map((node) => [node.server, node]));
    if (options.reference !== this.options.reference || options.checkFiles === false) this.referenceFault = undefined;
    this.options = options;
    this.nodes = nodes.map((config, index) => {
      const node = existing.get(config.server) ?? new Node(this.name, config);
      node.config = config;
      node.index = index;
      if (!this.pings(node)) node.health = config.active ? UNPINGED : UNKNOWN;
      return node;
    });
    this.failback = this.sourceAt("failback", options.failback);
    this.reference = this.sourceAt("reference", options.reference);
    this.changed();
  }

  pings({ config }: Node): boolean {
    return config.active && (config.ping ?? this.options.ping) !== "off";
  }

  reportPing(node: Node, observation: Observation): void {
    this.setHealth(node, afterPing(node.health, observation, this.options));
  }

  /** Other traffic reached the node. */
  reportContact(node: Node): void {
    if (node.health.trafficFailures > 0)
      node.health = afterTraffic(node.health, { ok: true, reason: "" }, this.options);
  }

  reportFailure(node: Node, failure: UpstreamFailure): void {
    if (!failure.blamesNode || !this.pings(node) || node.health.state !== "up") return;
    // Only pings can take out the last node, or a request that upsets every node would switch the service off.
    if (this.nodes.some((other) => other !== node && other.serving)) {
      const observation = { ok: false, reason: failure.reason, refused: failure.kind === "refused" };
      this.setHealth(node, afterTraffic(node.health, observation, this.options));
    }
    this.emit({ type: "suspect", node });
  }

  private changed(): void {
    this.arranged = undefined;
    this.revision++;
  }

  /** One whose URL stays keeps its state. */
  private sourceAt(role: "failback" | "reference", server: string | undefined): Source | undefined {
    if (server === undefined) return undefined;
    return this[role]?.server === server ? this[role] : Source.at(role, this.name, server);
  }

  private setHealth(node: Node, health: Health): void {
    const was = node.health.state;
    node.health = health;
    if (health.state === was) return;
    node.since = Date.now();
    this.changed();
    this.emit({ type: "health", node, was });
  }
}
