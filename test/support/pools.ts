import { NODE_DEFAULTS } from "../../src/config/node-fields.ts";
import { Node } from "../../src/pool/node.ts";

/** Nodes named m0, m1 …, with these settings. */
export function nodesWith(settings) {
  return settings.map((own, index) => new Node("pod", { ...NODE_DEFAULTS, server: `http://m${index}.test`, ...own }));
}
