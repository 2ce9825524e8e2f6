import type { ServiceConfig } from "../config/config.ts";
import { NODE_DEFAULTS } from "../config/node-fields.ts";
import type { ServiceOptions } from "../config/options/index.ts";
import type { UpstreamFailure } from "../http/upstream.ts";
import type { Freshness } from "./freshness.ts";
import { afterPing, afterTraffic, type Health, type Observation, UNKNOWN, UNPINGED } from "./health.ts";
import { Node } from "./node.ts";
import { PriorityTiers } from "./priority-tiers.ts";
import { Source } from "./source.ts";

export type PoolEvent =
  | { type: "nodes" }
  | { type: "health"; node: Node; was: Health["state"] }
  | { type: "freshness"; service: string }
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

  /** The nodes, the failback and the reference. */
  get sources(): Source[] {
    return [...this.nodes, this.failback, this.reference].filter((source) => source !== undefined);
  }

  update({ options, nodes }: ServiceConfig): void {
    const existing = new Map(this.nodes.map((node) => [node.server, node]));
    if (options.reference !== this.options.reference || options.checkFiles === false) this.referenceFault = undefined;
    this.options = options;
    this.nodes = nodes.map((config, index) => {
      const node = existing.get(config.server) ?? new Node(this.name, config, () => this.changed());
      if (node.config.query !== config.query || node.config.escapePlus !== config.escapePlus) node.forgetAnswers();
      node.config = config;
      node.index = index;
      if (!this.pings(node)) node.health = config.active ? UNPINGED : UNKNOWN;
      return node;
    });
    this.failback = this.sourceAt("failback", options.failback);
    if (this.failback && !this.pings(this.failback)) this.failback.health = UNPINGED;
    this.reference = this.sourceAt("reference", options.reference);
    this.changed();
  }

  pings({ config }: Source): boolean {
    return config.active && (config.ping ?? this.options.ping) !== "off";
  }

  reportPing(source: Source, observation: Observation): void {
    this.setHealth(source, afterPing(source.health, observation, this.options));
  }

  /** Other traffic reached the node. */
  reportContact(node: Node): void {
    if (node.health.trafficFailures > 0)
      node.health = afterTraffic(node.health, { ok: true, reason: "" }, this.options);
  }

  reportFailure(node: Node, failure: UpstreamFailure): void {
    if (!failure.blamesNode || !this.pings(node) || node.health.state !== "up") return;
    // A request that arrived may itself be what upset the node, and would upset every other too. So only a failure to
    // connect counts, and only pings can take out the last node.
    if (!failure.maybeSent && this.nodes.some((other) => other !== node && other.serving)) {
      const observation = { ok: false, reason: failure.reason, refused: failure.kind === "refused" };
      this.setHealth(node, afterTraffic(node.health, observation, this.options));
    }
    this.suspect(node);
  }

  /** Has it pinged early. */
  suspect(node: Node): void {
    this.emit({ type: "suspect", node });
  }

  /** Its trace has changed, and so may any of its files. */
  reportSync(source: Source): void {
    source.forgetAnswers();
    source.brokenTrust = undefined;
    this.changed();
  }

  reportFreshness(verdicts: ReadonlyMap<Source, Freshness | undefined>): void {
    const news = [...verdicts].filter(
      ([source, verdict]) => JSON.stringify(verdict) !== JSON.stringify(source.freshness),
    );
    if (news.length === 0) return;
    for (const [source, verdict] of news) source.freshness = verdict;
    this.changed();
    this.emit({ type: "freshness", service: this.name });
  }

  private changed(): void {
    this.arranged = undefined;
    this.revision++;
  }

  /** One whose URL stays keeps its state. */
  private sourceAt(role: "failback" | "reference", server: string | undefined): Source | undefined {
    if (server === undefined) return undefined;
    return this[role]?.server === server ? this[role] : new Source(role, this.name, { ...NODE_DEFAULTS, server });
  }

  private setHealth(source: Source, health: Health): void {
    const was = source.health.state;
    source.health = health;
    if (health.state === was) return;
    source.since = Date.now();
    this.changed();
    if (source instanceof Node) this.emit({ type: "health", node: source, was });
  }
}
