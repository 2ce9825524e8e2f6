import { OperatorError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Config, Live, ServiceConfig } from "../config/config.ts";
import { shown } from "../config/setting.ts";
import { applyChanges, type ChangeStore, type NodeChange, type NodeEdit, stillValid, withEdits } from "./changes.ts";
import type { Pools } from "./pools.ts";

const MOST_CHANGES = 10_000;

/** Fills the pools with the configured nodes, as changed through the admin API. */
export class NodeRegistry {
  constructor(
    private readonly live: Live,
    private readonly pools: Pools,
    private readonly store: ChangeStore,
    private readonly log: Log,
  ) {}

  /** Puts a config in force, at start-up or on a reload. If this throws, nothing has changed. */
  async adopt(config: Config): Promise<void> {
    let outdated: NodeChange[] = [];
    const changes = await this.store.update((stored) => {
      const valid = stillValid(stored, config.services);
      const kept = new Set(valid);
      outdated = stored.filter((change) => !kept.has(change));
      return valid;
    });
    for (const { service, server } of outdated) {
      this.log.info("a node's new configuration replaces its change through the API", {
        service,
        node: shown(server, "url"),
      });
    }
    if (changes.length > 0) this.log.info("changes made through the admin API apply", { nodes: changes.length });
    this.live.current = config;
    this.apply(changes);
  }

  /** `plan` sees the nodes as they are, and may be called again if another instance changes them meanwhile. */
  async edit(plan: (services: ServiceConfig[]) => NodeEdit[]): Promise<void> {
    const changes = await this.store.update((stored) => {
      const { services } = this.live.current;
      const edited = withEdits(stored, plan(applyChanges(services, stored)), services);
      if (edited.length <= MOST_CHANGES) return edited;
      throw new OperatorError(`at most ${MOST_CHANGES} nodes can differ from the config; put them in the file`);
    });
    this.apply(changes);
  }

  apply(changes: NodeChange[]): void {
    this.pools.apply(applyChanges(this.live.current.services, changes));
  }
}
