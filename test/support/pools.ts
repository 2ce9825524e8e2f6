import { NODE_DEFAULTS } from "../../src/config/node-fields.ts";
import { loadObject } from "../../src/config/object.ts";
import { Node } from "../../src/pool/node.ts";
import { Pool } from "../../src/pool/pool.ts";

/** Nodes named m0, m1 …, with these settings. */
export function nodesWith(settings) {
  return settings.map((own, index) => new Node("pod", { ...NODE_DEFAULTS, server: `http://m${index}.test`, ...own }));
}

/** A pool of such nodes, all up, with the default options but for `options`. */
export function poolWith(settings, options = {}) {
  const defaults = loadObject({ nodes: ["http://m.test"] }).config.services[0].options;
  const nodes = nodesWith(settings).map(({ config }) => config);
  const pool = new Pool({ name: "pod", options: { ...defaults, ...options }, nodes }, () => {});
  for (const node of pool.nodes) pool.reportPing(node, { ok: true, reason: "status 200" });
  return pool;
}
