import type { Random } from "../../base/time.ts";
import { clientNetwork } from "../../http/address.ts";
import type { Draw } from "../../pool/group.ts";
import { hashText } from "../../pool/hash.ts";
import type { Pool } from "../../pool/pool.ts";
import type { ClientTraits } from "../client.ts";
import { RULES } from "./rules.ts";
import { type ActiveRules, Selection } from "./selection.ts";

/** The selections kept for a pool hold this many nodes in all, about 5 MB; then they start afresh. */
const MOST_KEPT_NODES = 250_000;
const NODES_PER_EMPTY_SELECTION = 50;

/** One level for each rule that looks at the request, branching on that rule's key. */
class Branch {
  selection: Selection | undefined;
  readonly next = new Map<unknown, Branch>();
}

export function activeRules(pool: Pool): ActiveRules {
  const rules = RULES.flatMap((rule) => rule(pool) ?? []);
  return {
    filters: rules.filter((rule) => "whyNot" in rule),
    rankers: rules.filter((rule) => "rank" in rule),
    isPersonal: pool.options.sticky || rules.some(({ isPersonal }) => isPersonal),
  };
}

/** The selections made for a pool since it last changed. A request costs one look-up for each rule that looks at it. */
class Selections {
  readonly revision: number;
  private readonly rules: ActiveRules;
  private readonly keys: ((client: ClientTraits, target: string) => unknown)[];
  private root = new Branch();
  private keptNodes = 0;

  constructor(private readonly pool: Pool) {
    this.revision = pool.revision;
    this.rules = activeRules(pool);
    this.keys = [...this.rules.filters, ...this.rules.rankers].flatMap(({ keyOf }) => keyOf ?? []);
  }

  for(client: ClientTraits, target: string): Selection {
    let branch = this.root;
    for (const keyOf of this.keys) {
      const key = keyOf(client, target);
      let next = branch.next.get(key);
      if (!next) {
        next = new Branch();
        branch.next.set(key, next);
      }
      branch = next;
    }
    branch.selection ??= this.make(client, target);
    return branch.selection;
  }

  private make(client: ClientTraits, target: string): Selection {
    const { pool } = this;
    this.keptNodes += NODES_PER_EMPTY_SELECTION + pool.nodes.length;
    if (this.keptNodes > MOST_KEPT_NODES) [this.root, this.keptNodes] = [new Branch(), 0];
    return new Selection(this.rules, { pool, client, target });
  }
}

const byPool = new WeakMap<Pool, Selections>();

/** The one selection, behind the redirect, the lists, `explain` and the dashboard's shares. */
export function select(pool: Pool, client: ClientTraits, target: string): Selection {
  let selections = byPool.get(pool);
  if (selections?.revision !== pool.revision) {
    selections = new Selections(pool);
    byPool.set(pool, selections);
  }
  return selections.for(client, target);
}

/** What decides among equals: chance, or with `--sticky` the client's address. */
export function drawFor({ options }: Pool, client: ClientTraits, random: Random): Draw {
  return options.sticky ? hashText(clientNetwork(client.address)) : random;
}
