import process from "node:process";
import type { Environment } from "../config/environment.ts";
import type { Arguments } from "../config/flags.ts";
import type { Loaded } from "../config/load.ts";

export interface Invocation extends Arguments {
  environment: Environment;
  /** Reads flags, variables and the file afresh. Throws a ConfigError that lists every fault. */
  load(options?: { nodesOptional: boolean }): Promise<Loaded>;
}

/** Resolves to the exit code. `words` holds what followed the command's name. */
export type Run = (invocation: Invocation) => Promise<number>;

/** Resolves once the text has left, so that exiting cannot cut a pipe short. */
export function print(text: string, stream: NodeJS.WriteStream = process.stdout): Promise<void> {
  return new Promise((resolve) => stream.write(`${text}\n`, () => resolve()));
}

export function table(rows: readonly (readonly string[])[], indent = ""): string {
  const WIDEST_ALIGNED = 60;
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) {
      if (cell.length <= WIDEST_ALIGNED) widths[column] = Math.max(widths[column] ?? 0, cell.length);
    }
  }
  const lines = rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  "));
  return lines.map((line) => (indent + line).trimEnd()).join("\n");
}
