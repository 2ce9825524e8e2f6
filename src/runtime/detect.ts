import type { Runtime } from "./contract.ts";

const IS_DENO = "Deno" in globalThis;

export async function detectRuntime(): Promise<Runtime> {
  const adapter = IS_DENO ? await import("./deno.ts") : await import("./bun.ts");
  return adapter.runtime;
}

// An embedded Waypost may run on Node, where neither adapter loads, so these stand outside the contract.

/** Asked for no compression, Deno's fetch leaves a compressed answer as it is. Bun's decodes it all the same. */
export const FETCH_DECODES = !IS_DENO;

/** Runs a full collection. Only Bun needs to be told: it lets about 80 MB of spent buffers pile up. */
export const collectGarbage = "Bun" in globalThis ? (): void => void Bun.gc(true) : undefined;

/** Worker options for a thread that keeps little. Bun then gives it a small heap, and other runtimes ignore them. */
export const SMALL_THREAD = { smol: true };
