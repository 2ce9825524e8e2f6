import process from "node:process";

/** Resolves on SIGTERM or SIGINT. A second Ctrl-C does not wait for the first. From now on SIGHUP ends nothing. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let firstInterrupt: number | undefined;
    process.on("SIGHUP", () => {});
    process.on("SIGTERM", () => resolve());
    process.on("SIGINT", () => {
      firstInterrupt ??= performance.now();
      // Under npm one Ctrl-C arrives twice: from the terminal, and passed on.
      if (performance.now() - firstInterrupt > 500) process.exit(130);
      resolve();
    });
  });
}

/** Calls `reload` on SIGHUP, once it is known. Signals that come before that, or during a reload, make one more call. */
export function reloadOnHangUp(reload: Promise<() => Promise<unknown>>): void {
  let last: Promise<unknown> = reload;
  let isPending = false;
  process.on("SIGHUP", () => {
    if (isPending) return;
    isPending = true;
    last = last.then(async () => {
      isPending = false;
      await (await reload)();
    });
  });
}
