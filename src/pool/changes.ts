import * as z from "zod/mini";
import { OperatorError } from "../base/errors.ts";
import type { ServiceConfig } from "../config/config.ts";
import { type NodeConfig, storedNode, storedServer, writtenFields } from "../config/node-fields.ts";
import { hashText } from "./hash.ts";

/** A node as the admin API wants it; null removes it. */
export interface NodeEdit {
  service: string;
  server: string;
  node: NodeConfig | null;
}

export interface NodeChange extends NodeEdit {
  /** The fingerprint of that node in the config when the change was made; null when it was not there. */
  base: number | null;
}

/** Where changes are kept: nowhere, in `--data`, or in NATS. */
export interface ChangeStore {
  /** Stores what `edit` makes of the latest changes, unless it returns them as they are, and resolves to the result. */
  update(edit: (changes: NodeChange[]) => NodeChange[]): Promise<NodeChange[]>;
  /** Calls `listener` with the latest changes whenever another instance has made one. */
  watch?(listener: (changes: NodeChange[]) => void): void;
}

const FORMAT_VERSION = 2;

const storedChanges = z.object({
  version: z.literal([1, FORMAT_VERSION]),
  changes: z.array(
    z.object({ service: z.string(), server: storedServer, base: z.nullable(z.number()), node: z.nullable(storedNode) }),
  ),
});

/** Under the oldest version that holds them, so that an older Waypost refuses only what it would misread. */
export function encodeChanges(changes: NodeChange[]): string {
  const fields = changes.flatMap(({ node }) => (node ? writtenFields(node) : []));
  const version = fields.reduce((newest, [, { format = 1 }]) => Math.max(newest, format), 1);
  return `${JSON.stringify({ version, changes })}\n`;
}

/** `place` names where the text came from, for the operator. */
export function decodeChanges(text: string, place: string): NodeChange[] {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    value = undefined;
  }
  const version = z.object({ version: z.number() }).safeParse(value).data?.version ?? 0;
  if (version > FORMAT_VERSION) {
    throw new OperatorError(
      `${place} has format ${version}, from a newer Waypost; this one reads up to ${FORMAT_VERSION}, so upgrade it`,
    );
  }
  const changes = storedChanges.safeParse(value).data?.changes;
  if (changes) return changes;
  throw new OperatorError(
    `${place} is damaged; restore it, or remove it to forget the changes made through the admin API`,
  );
}

/** Part of the stored format. Fields at their defaults are left out, so that a new field changes no fingerprint. */
function fingerprint(node: NodeConfig | undefined): number | null {
  if (!node) return null;
  const fields = writtenFields(node).map(([name]) => [name, node[name]] as const);
  return hashText(JSON.stringify(fields.sort(([a], [b]) => (a < b ? -1 : 1))));
}

function keyOf({ service, server }: Pick<NodeEdit, "service" | "server">): string {
  return `${service}/${server}`;
}

function configured(services: readonly ServiceConfig[]): Map<string, NodeConfig> {
  return new Map(
    services.flatMap(({ name, nodes }) =>
      nodes.map((node) => [keyOf({ service: name, server: node.server }), node] as const),
    ),
  );
}

/** A later edit of a node in the config wins over a change made through the API. */
export function stillValid(changes: NodeChange[], services: readonly ServiceConfig[]): NodeChange[] {
  const nodes = configured(services);
  const valid = changes.filter((change) => change.base === fingerprint(nodes.get(keyOf(change))));
  return valid.length === changes.length ? changes : valid;
}

export function withEdits(changes: NodeChange[], edits: NodeEdit[], services: readonly ServiceConfig[]): NodeChange[] {
  const nodes = configured(services);
  const byKey = new Map(changes.map((change) => [keyOf(change), change]));
  for (const edit of edits) {
    const base = fingerprint(nodes.get(keyOf(edit)));
    if (base === fingerprint(edit.node ?? undefined)) byKey.delete(keyOf(edit));
    else byKey.set(keyOf(edit), { ...edit, base });
  }
  return [...byKey.values()];
}

export function applyChanges(services: readonly ServiceConfig[], changes: NodeChange[]): ServiceConfig[] {
  const byService = Map.groupBy(stillValid(changes, services), (change) => change.service);
  return services.map((service) => {
    const nodes = new Map(service.nodes.map((node) => [node.server, node]));
    for (const { server, node } of byService.get(service.name) ?? []) {
      if (node) nodes.set(server, node);
      else nodes.delete(server);
    }
    return { ...service, nodes: [...nodes.values()] };
  });
}
