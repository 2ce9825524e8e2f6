import { Unavailable } from "../../base/errors.ts";
import { type Log, sparingly } from "../../base/log.ts";
import type { Live } from "../../config/config.ts";
import type { Reply } from "../../http/inbound.ts";
import { Unconfirmed } from "../../nats/errors.ts";
import { BodyFile } from "../../queue/bodies/body-file.ts";
import type { Dispatcher } from "../../queue/dispatcher.ts";
import type { NewEntry } from "../../queue/entry.ts";
import { type QueueLog, queueFull } from "../../queue/log.ts";
import { counter, labelled, type Metric } from "../../stats/metrics.ts";
import { tooLarge, unavailable } from "../answers.ts";
import type { ProxyRequest } from "../proxy-request.ts";

/** Puts requests in the queue, or has the reply that says why not. */
export class Intake {
  private readonly counts = { stored: 0, too_large: 0, no_room: 0 };
  private readonly mayWarn = sparingly();

  constructor(
    private readonly live: Live,
    private readonly queue: QueueLog,
    private readonly log: Log,
  ) {}

  async prepare(request: ProxyRequest): Promise<NewEntry | Reply> {
    const { queue } = this;
    const config = this.live.current;
    // A body that can never fit is refused before it is uploaded.
    const declared = request.inbound.body?.length ?? 0;
    if (declared > config.maxBody || declared > queue.largestBody) return this.refuseSize();
    const entry = queueFull({ entries: 0, bytes: 0 }, declared, config) ?? (await request.toEntry());
    if (entry === "abandoned") return unavailable("the request did not arrive whole");
    if (entry instanceof Unavailable) return this.refuse(entry.message);
    return entry === "too large" || (entry.body?.length ?? 0) > queue.largestBody ? this.refuseSize() : entry;
  }

  /** Resolves to the entry's place in the log once it is safe. */
  async store(entry: NewEntry, { obstacle }: Dispatcher): Promise<number | Reply> {
    if (obstacle !== undefined) return this.refuse(obstacle);
    try {
      const seq = await this.queue.append(entry);
      if (entry.body instanceof BodyFile) this.queue.bodies?.adopt(entry.body);
      this.counts.stored++;
      return seq;
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      if (!(error instanceof Unconfirmed)) return this.refuse(error.message);
      return this.refuse(
        error.message,
        "the request may have been stored, and may be delivered: NATS did not confirm it in time",
      );
    }
  }

  /** What follows a colon in `reason` is detail for the operator, such as a path. */
  refuse(reason: string, told = `the request was not accepted: ${reason.split(":")[0]}`): Reply {
    this.counts.no_room++;
    if (this.mayWarn()) this.log.error("requests are refused with 503", { reason });
    return unavailable(told);
  }

  private refuseSize(): Reply {
    const { maxBody } = this.live.current;
    const { largestBody } = this.queue;
    this.counts.too_large++;
    return largestBody < maxBody ? tooLarge(largestBody, "NATS's max_payload") : tooLarge(maxBody, "--max-body");
  }

  metric(): Metric {
    return counter("queue_appends_total", "Requests offered to the queue.", labelled("result", this.counts));
  }
}
