import { describeFileError, OperatorError } from "../../../base/errors.ts";
import { Mutex } from "../../../base/mutex.ts";
import { AvailabilityLog } from "./availability.ts";
import { AvailabilityFile } from "./availability-file.ts";
import { hasStatusPage, type PublicStatusDeps } from "./deps.ts";
import { StatusPages } from "./pages.ts";
import type { Slot } from "./week.ts";

const LOOK_EVERY_MS = 10_000;
const SAVE_EVERY_MS = 5 * 60_000;

export interface RunningStatus {
  pages: StatusPages;
  close(): Promise<void>;
}

/** Keeps each mirror's availability, in `folder` if there is one. Throws an OperatorError for a newer format there. */
export async function startStatus({ pools, log, clock }: PublicStatusDeps, folder?: string): Promise<RunningStatus> {
  const file = folder === undefined ? undefined : new AvailabilityFile(folder);
  const warn = (message: string, error: unknown): void =>
    log.warn(message, { file: file?.path, reason: describeFileError(error) });
  const stored = await file?.read().catch((error) => {
    if (error instanceof OperatorError) throw error;
    warn("the mirrors' availability cannot be read, and starts afresh", error);
  });
  const availability = new AvailabilityLog(pools, clock, stored ?? new Map<string, Slot[]>());
  const writing = new Mutex();
  let isOn = true;

  const save = (): Promise<void> =>
    writing.run(async () => {
      const mirrors = availability.pruned();
      // After a reload has turned the page off, the file is written once more.
      if (isOn) await file?.write(mirrors).catch((error) => warn("the mirrors' availability cannot be stored", error));
      isOn = hasStatusPage(pools);
    });

  const unsubscribe = pools.subscribe((event) => {
    if (event.type === "health") availability.lookAt(event.node);
    if (event.type !== "nodes") return;
    availability.lookAtAll();
    isOn ||= hasStatusPage(pools);
  });
  const timers = [setInterval(() => availability.lookAtAll(), LOOK_EVERY_MS), setInterval(save, SAVE_EVERY_MS)];
  availability.lookAtAll();
  return {
    pages: new StatusPages(pools, availability, clock),
    close() {
      unsubscribe();
      for (const timer of timers) clearInterval(timer);
      availability.lookAtAll();
      return save();
    },
  };
}
