import type { Log } from "../base/log.ts";
import type { Dispatcher } from "../queue/dispatcher.ts";
import { viewDeadLetter } from "./entry-view.ts";
import { type AdminRouter, ApiError, success } from "./envelope.ts";
import { queryKeys } from "./guard.ts";
import { paged, pageOf } from "./input.ts";

function noSuchLetter(): ApiError {
  return new ApiError(404, "there is no such dead letter; GET /dead-letters lists them");
}

export function addDeadLetterRoutes(admin: AdminRouter, dispatcher: Dispatcher, log: Log): void {
  const { queue } = dispatcher;

  admin.get("/dead-letters", async (c) => {
    const { items, next } = await paged(pageOf(c), (page) => queue.deadLetters(page));
    return success(c, { total: (await queue.deadLetterTotals()).entries, results: items.map(viewDeadLetter), next });
  });

  admin.post("/dead-letters/:id/replay", async (c) => {
    const id = c.req.param("id");
    if (dispatcher.obstacle !== undefined) throw new ApiError(409, dispatcher.obstacle);
    if (!(await queue.replay(id))) throw noSuchLetter();
    log.info("a dead letter was replayed", { id });
    return success(c, { id }, 202);
  });

  admin.delete("/dead-letters", queryKeys("status"), async (c) => {
    const [status, other] = c.req.queries("status") ?? [];
    if (other !== undefined || (status !== undefined && !/^[45]\d\d$/.test(status))) {
      throw new ApiError(400, "status: expected one status from 400 to 599; leave it out to delete every dead letter");
    }
    const deleted = await queue.deleteDeadLetters(status === undefined ? undefined : Number(status));
    log.info("dead letters were deleted", { entries: deleted, status });
    return success(c, { deleted });
  });

  admin.delete("/dead-letters/:id", async (c) => {
    const id = c.req.param("id");
    if (!(await queue.deleteDeadLetter(id))) throw noSuchLetter();
    log.info("a dead letter was deleted", { id });
    return success(c, { id });
  });
}
