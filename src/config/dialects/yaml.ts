import type { Report } from "../report.ts";
import type { Draft } from "../setting.ts";
import { draftNative } from "./native.ts";
import { draftSpawn, isSpawn } from "./spawn.ts";
import { parseTree } from "./tree.ts";
import { TreeReader } from "./tree-reader.ts";

/** JSON is YAML too, so Spawn's file goes through the same parser. */
export function draftYaml(file: string, text: string, report: Report): Draft | undefined {
  const tree = parseTree(file, text, report);
  if (!tree) return undefined;
  const reader = new TreeReader(file, report);
  return isSpawn(tree) ? draftSpawn(reader, tree) : draftNative(reader, tree);
}
