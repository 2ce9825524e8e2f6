import type { Log } from "../base/log.ts";
import type { Dispatcher } from "../queue/dispatcher.ts";
import { closeLetter, closeLetters } from "../queue/open-letters.ts";
import { viewDeadLetter } from "./entry-view.ts";
import { type AdminRouter, ApiError, success } from "./envelope.ts";
import { queryKeys } from "./guard.ts";
import { paged, pageOf } from "./input.ts";

function noSuchLetter(): ApiError {
  return new ApiError(404, "there is no such dead letter; GET /dead-letters lists them");
}

export function addDeadLetterRoutes(
  admin: AdminRouter,
  dispatcher: Dispatcher,
  isReplicating: boolean,
  log: Log,
): void {
  const { queue } = dispatcher;
  const close = async (id: string, action: "replay" | "delete"): Promise<void> => {
    const letter = isReplicating && (await queue.findDeadLetter(id));
    if (letter) await closeLetter(queue, letter, action);
  };

  admin.get("/dead-letters", async (c) => {
    const { items, next } = await paged(pageOf(c), (page) => queue.deadLetters(page));
    return success(c, { total: (await queue.deadLetterTotals()).entries, results: items.map(viewDeadLetter), next });
  });

  admin.post("/dead-letters/:id/replay", async (c) => {
    const id = c.req.param("id");
    if (dispatcher.obstacle !== undefined) throw new ApiError(409, dispatcher.obstacle);
    await close(id, "replay");
    if (!(await queue.replay(id))) throw noSuchLetter();
    log.info("a dead letter was replayed", { id });
    return success(c, { id }, 202);
  });

  admin.delete("/dead-letters", queryKeys("status"), async (c) => {
    const [status, other] = c.req.queries("status") ?? [];
    if (other !== undefined || (status !== undefined && !/^[45]\d\d$/.test(status))) {
      throw new ApiError(400, "status: expected one status from 400 to 599; leave it out to delete every dead letter");
    }
    const only = status === undefined ? undefined : Number(status);
    if (isReplicating) await closeLetters(queue, only);
    const deleted = await queue.deleteDeadLetters(only);
    log.info("dead letters were deleted", { entries: deleted, status });
    return success(c, { deleted });
  });

  admin.delete("/dead-letters/:id", async (c) => {
    const id = c.req.param("id");
    await close(id, "delete");
    if (!(await queue.deleteDeadLetter(id))) throw noSuchLetter();
    log.info("a dead letter was deleted", { id });
    return success(c, { id });
  });
}
