import { messageOf } from "../../base/errors.ts";
import { type Log, sparingly } from "../../base/log.ts";
import type { Clock } from "../../base/time.ts";
import type { Live } from "../../config/config.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Pools } from "../../pool/pools.ts";
import type { Problem } from "../problem.ts";
import type { ProblemTracker } from "../tracker.ts";
import { Incidents, type Notice } from "./incidents.ts";
import { alertBody, instanceName } from "./message.ts";
import { ALERTS_FAILING, Outbox } from "./outbox.ts";
import { postAlert } from "./post.ts";
import { Subjects } from "./subjects.ts";

const SHORTEST_INTERVAL_MS = 200;
const LONGEST_INTERVAL_MS = 5000;
/** While one of these lasts, the queue's problems cannot be seen. */
const BLINDING = /^(?:nats|queue-unreadable)$/;

export interface AlertDeps {
  live: Live;
  pools: Pools;
  tracker: Pick<ProblemTracker, "check">;
  upstream: Upstream;
  log: Log;
  clock: Clock;
}

/** Watches the problems while `--alert` is set, and posts what `Incidents` finds worth telling. */
export class Alerts {
  private incidents = new Incidents();
  private readonly outbox: Outbox;
  private url: string | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private readonly mayWarn = sparingly();

  constructor(private readonly deps: AlertDeps) {
    this.outbox = new Outbox(
      async (body) => (this.url ? postAlert(deps.upstream, this.url, body) : undefined),
      deps.log,
    );
  }

  /** Puts the settings in force, at the start and after a reload. What waits goes to the new URL, if there is one. */
  follow(): void {
    const before = this.url;
    this.url = this.deps.live.current.alert;
    if (this.url === undefined) {
      this.stopLooking();
      this.incidents = new Incidents();
      this.outbox.clear();
      return;
    }
    if (this.url !== before) this.outbox.retryNow();
    this.lookSoon();
  }

  problems(): Problem[] {
    return this.outbox.problems();
  }

  close(): Promise<void> {
    this.stopLooking();
    this.send(this.incidents.flush());
    return this.outbox.close();
  }

  private stopLooking(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private lookSoon(): void {
    const { live, tracker, log } = this.deps;
    const interval = Math.min(Math.max(live.current.alertAfter / 8, SHORTEST_INTERVAL_MS), LONGEST_INTERVAL_MS);
    this.stopLooking();
    const timer = setTimeout(async () => {
      try {
        const { problems } = await tracker.check();
        if (this.timer === timer) this.judge(problems);
      } catch (error) {
        if (this.mayWarn()) log.warn("the problems cannot be checked for alerts", { reason: messageOf(error) });
      }
      if (this.timer === timer) this.lookSoon();
    }, interval).unref();
    this.timer = timer;
  }

  private judge(problems: Problem[]): void {
    const { live, pools, clock } = this.deps;
    const subjects = new Subjects(pools.all);
    const notices = this.incidents.advance({
      problems: subjects.alertable(problems.filter(({ key }) => key !== ALERTS_FAILING)),
      now: clock(),
      wallTime: Date.now(),
      after: live.current.alertAfter,
      isPartial: problems.some(({ key }) => BLINDING.test(key)),
    });
    // An outage that ends in a drain must not read as a recovery.
    this.send(notices.map((notice) => ({ ...notice, drained: subjects.isDrained(notice.key) || undefined })));
  }

  private send(notices: Notice[]): void {
    if (notices.length > 0) this.outbox.add(alertBody(notices, instanceName()));
  }
}
