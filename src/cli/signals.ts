import process from "node:process";

/** Resolves on SIGTERM or SIGINT. A second Ctrl-C does not wait for the first. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let firstInterrupt: number | undefined;
    process.on("SIGTERM", () => resolve());
    process.on("SIGINT", () => {
      firstInterrupt ??= performance.now();
      // Under npm one Ctrl-C arrives twice: from the terminal, and passed on.
      if (performance.now() - firstInterrupt > 500) process.exit(130);
      resolve();
    });
  });
}
