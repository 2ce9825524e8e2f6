// Bun's allocator, collector and compiler can be tuned only by the environment of a new process, not by the build.
// So Waypost replaces itself, keeping its process id, before it loads anything else.
import { readdirSync, readFileSync, readlinkSync, realpathSync } from "node:fs";
import process from "node:process";

const TUNING = {
  // By default freed pages go back to the kernel after 100 ms, and a busy server then faults the same ones in again.
  MIMALLOC_PURGE_DELAY: "10000",
  MIMALLOC_PURGE_HOLES_MIN_INTERVAL: "10000",
  // By default the heap may double or treble before a full collection, and a crawler fills all of that with garbage.
  // Both allow 1.65 times: the first on a machine of 16 GiB or more. At 1.5, every collection would be a full one.
  BUN_JSC_heapGrowthMaxIncrease: "0.65",
  BUN_JSC_smallHeapGrowthFactor: "1.65",
  // The least room before a collection. With the default 8 MiB, a small heap gets several full ones a second.
  BUN_JSC_largeHeapSize: String(24 * 1024 * 1024),
  // At the default of 64,000, a new process is still compiling long after its 50,000th request.
  BUN_JSC_thresholdForFTLOptimizeAfterWarmUp: "8000",
};

/** Such as a wrapper's lock, or the pipe behind `--conf <(…)`. A relaunch would close all but the standard three. */
function hasInheritedDescriptors(): boolean {
  return readdirSync("/proc/self/fd").some((descriptor) => {
    try {
      return Number(descriptor) > 2 && !readlinkSync(`/proc/self/fd/${descriptor}`).startsWith("anon_inode:");
    } catch {
      // That of the listing itself, which is closed by now.
      return false;
    }
  });
}

/** The path that it was started by, which may be a link. `ps` and `killall` know a process by that name. */
function programPath(command: string): string {
  const path = Bun.which(command);
  return path && realpathSync(path) === process.execPath ? path : process.execPath;
}

/** Whether an inherited descriptor kept this process from being tuned. */
export let isHeldBack = false;

/** Returns only where there is nothing to do, or it cannot be done. A setting that the operator has made stands. */
export function relaunchTuned(): void {
  if (!("Bun" in globalThis) || Object.keys(TUNING).every((name) => name in process.env)) return;
  try {
    isHeldBack = hasInheritedDescriptors();
    if (isHeldBack) return;
    const commandLine = readFileSync("/proc/self/cmdline", "utf8").split("\0").slice(0, -1);
    process.removeAllListeners("warning");
    process.execve?.(programPath(commandLine[0] ?? ""), commandLine, { ...TUNING, ...process.env });
  } catch {
    // With no /proc, or under an emulator, it runs with Bun's own settings.
  }
}
