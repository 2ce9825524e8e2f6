import type { Runtime } from "./contract.ts";

export async function detectRuntime(): Promise<Runtime> {
  const adapter = "Deno" in globalThis ? await import("./deno.ts") : await import("./bun.ts");
  return adapter.runtime;
}
