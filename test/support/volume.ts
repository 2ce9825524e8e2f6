import { spawn, spawnSync } from "node:child_process";
import { existsSync, rmSync, statfsSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { until } from "./wait.ts";

export function whyNoVolume() {
  const { status, stderr, error } = spawnSync("unshare", ["--mount", "mount", "-t", "tmpfs", "tmpfs", tmpdir()]);
  if (status !== 0) return `a tmpfs cannot be mounted in a private namespace: ${error?.message ?? stderr}`.trim();
}

/** A small tmpfs that exists only in a private mount namespace. Start Waypost with `options`, on the folder `data`. */
export async function startVolume(megabytes) {
  const [point, cwd] = [folder(), folder()];
  const script = `mount -t tmpfs -o size=${megabytes}m tmpfs "$0" && touch "$1/ready" && exec cat`;
  const holder = spawn("unshare", ["--mount", "sh", "-c", script, point, cwd], {
    stdio: ["pipe", "ignore", "inherit"],
  });
  const exited = new Promise((resolve) => holder.on("close", resolve));
  defer(() => holder.kill("SIGKILL") && exited);
  await until(() => existsSync(join(cwd, "ready")), "the tmpfs");
  const outside = `/proc/${holder.pid}/root${point}`;
  const ballast = join(outside, "ballast");
  return {
    data: join(point, "data"),
    options: { prefix: ["nsenter", "--target", String(holder.pid), "--mount", "env", "-C", cwd] },
    sizeOf: (name) => statSync(join(outside, "data", name)).size,
    freeMb: () => (statfsSync(outside).bavail * statfsSync(outside).bsize) / 2 ** 20,
    /** Takes every free block but `spareMb`, as another program might. */
    fill(spareMb = 0) {
      try {
        writeFileSync(ballast, Buffer.alloc(megabytes * 2 ** 20 + 1), { flag: "a" });
      } catch (error) {
        if (error.code !== "ENOSPC") throw error;
      }
      truncateSync(ballast, statSync(ballast).size - spareMb * 2 ** 20);
    },
    free: () => rmSync(ballast),
  };
}
