import * as z from "zod/mini";
import { Unavailable } from "../../base/errors.ts";
import type { EntrySummary } from "../entry.ts";
import type { Cursor, Withdrawal } from "../log.ts";
import { finish, isDone } from "../position.ts";
import { noteUndelivered } from "./ids.ts";
import { keyOf } from "./message.ts";
import type { Positions } from "./positions.ts";
import type { Streams } from "./streams.ts";

/** Each withdrawal in the midst of a backlog adds a range to the stored position, which must fit in a message. */
const MOST_RANGES = 5000;
const HOLD_BACK = "hold-back";

const holdBackRequest = z.object({ consumer: z.string(), seq: z.number() });

/** Withdraws a waiting entry, after asking the instance that delivers its backlog not to send it. */
export class Withdrawals {
  constructor(
    private readonly streams: Streams,
    private readonly cursors: Positions,
    private readonly opened: ReadonlyMap<string, Cursor>,
  ) {}

  /** Answers the other instances' requests. */
  listen(): void {
    this.streams.log.nats.listen(HOLD_BACK, (message) => {
      const { consumer, seq } = holdBackRequest.parse(message.json());
      const cursor = this.opened.get(consumer);
      const isHeldBack = cursor?.listener?.holdBack(seq) ?? true;
      if (cursor?.isClaimed) message.respond(String(isHeldBack));
    });
  }

  async withdraw(consumer: string, entry: EntrySummary): Promise<Withdrawal> {
    const { seq } = entry;
    const { log } = this.streams;
    const before = await this.cursors.read(consumer);
    if (!before || isDone(before, seq)) return "gone";
    if ((before.done?.length ?? 0) >= MOST_RANGES) {
      throw new Unavailable(`${MOST_RANGES} scattered entries are withdrawn already; let the backlog drain first`);
    }
    const cursor = this.opened.get(consumer);
    if (cursor?.listener?.holdBack(seq) === false) return "sending";
    const isHeldElsewhere = before.holder !== undefined && !cursor?.isClaimed;
    if (isHeldElsewhere && (await log.nats.ask(HOLD_BACK, JSON.stringify({ consumer, seq }))) === "false")
      return "sending";
    let wasWaiting = false;
    await this.cursors.change(consumer, (record) => {
      if (!record || isDone(record, seq)) return undefined;
      wasWaiting = true;
      return finish(record, [[seq, seq]]);
    });
    if (!wasWaiting) return "gone";
    await noteUndelivered(this.streams, entry);
    // `holdsPath` asks for a subject's last message, and NATS 2.9 finds none once the last has been deleted. So the
    // message stays until the log is trimmed, unless no earlier one of its subject waits.
    if ((await log.first(before.seq + 1, keyOf(entry)))?.seq === seq) await log.removeAt(seq);
    return "withdrawn";
  }
}
