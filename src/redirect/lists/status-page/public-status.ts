import { messageOf } from "../../../base/errors.ts";
import type { ListAnswer, ListRequest, StatusFormat } from "../list-request.ts";
import { hasStatusPage, type PublicStatusDeps } from "./deps.ts";
import type { RunningStatus } from "./start.ts";

/** The way to the status pages. The rest of this folder is loaded only once a service has `--status-page`. */
export class PublicStatus {
  private running: Promise<RunningStatus> | undefined;
  private unsubscribe: (() => void) | undefined;

  constructor(private readonly deps: PublicStatusDeps) {}

  async start(): Promise<void> {
    const { live, pools, log } = this.deps;
    if (hasStatusPage(pools)) {
      const running = await this.load(live.current.data);
      this.running = Promise.resolve(running);
      return;
    }
    this.unsubscribe = pools.subscribe(({ type }) => {
      if (type !== "nodes" || !hasStatusPage(pools)) return;
      // The reload is in force by now, and cannot be refused.
      this.running ??= this.load(live.current.data).catch((error) => {
        log.warn("the mirrors' availability is kept in memory only", { reason: messageOf(error) });
        return this.load(undefined);
      });
    });
  }

  async answer(request: ListRequest, format: StatusFormat): ListAnswer {
    return (await this.running)?.pages.answer(request, format);
  }

  async close(): Promise<void> {
    this.unsubscribe?.();
    await (await this.running)?.close();
  }

  private async load(folder: string | undefined): Promise<RunningStatus> {
    return (await import("./start.ts")).startStatus(this.deps, folder);
  }
}
