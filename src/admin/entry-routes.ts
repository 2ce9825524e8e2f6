import type { Log } from "../base/log.ts";
import { CLUSTER } from "../proxy/delivery/cluster-recipient.ts";
import type { Dispatcher } from "../queue/dispatcher.ts";
import { isDone } from "../queue/position.ts";
import { viewDeadLetter, viewEntry } from "./entry-view.ts";
import { type AdminRouter, ApiError, success } from "./envelope.ts";

function noSuchEntry(): ApiError {
  const causes = "it was delivered a while ago, withdrawn, discarded, or never accepted";
  return new ApiError(404, `no such entry is queued or dead; ${causes}`);
}

export function addEntryRoutes(admin: AdminRouter, { queue }: Dispatcher, isReplicating: boolean, log: Log): void {
  admin.get("/entries/:id", async (c) => {
    const id = c.req.param("id");
    const found = (result: object): Response => success(c, { total: 1, results: [result] });
    // In this order, an entry that dies meanwhile is found in one place or the other.
    const entry = await queue.findEntry(id);
    const [letter, positions] = await Promise.all([queue.findDeadLetter(id), queue.positions()]);
    const waiting = entry && "seq" in entry ? entry : undefined;
    const waiting_for = [...positions].filter(([, at]) => !isDone(at, waiting?.seq ?? 0)).map(([consumer]) => consumer);
    if (letter) return found({ state: "dead", ...viewDeadLetter(letter), waiting_for });
    if (!entry) throw noSuchEntry();
    if (!("seq" in entry)) return found({ state: "delivered", id, status: entry.status ?? null, waiting_for });
    const statuses = isReplicating ? (await queue.answers(entry.seq)).map(({ status }) => status) : [];
    const status = statuses.length > 0 ? Math.min(...statuses) : null;
    return found({ state: "queued", ...viewEntry(entry), status, waiting_for });
  });

  admin.delete("/entries/:id", async (c) => {
    const id = c.req.param("id");
    if (isReplicating) {
      throw new ApiError(
        409,
        "a replicated write cannot be withdrawn, since some nodes may have it; send one that undoes it",
      );
    }
    const entry = await queue.findEntry(id);
    if (entry && "seq" in entry) {
      const outcome = await queue.withdraw(CLUSTER, entry);
      if (outcome === "sending")
        throw new ApiError(409, "that entry is being sent to a node just now; try again, or skip it");
      if (outcome === "gone") throw new ApiError(409, "that entry has just left the queue; look it up to see how");
      log.info("an entry was withdrawn", { id });
      return success(c, { total: 1, results: [viewEntry(entry)] });
    }
    if (await queue.findDeadLetter(id)) throw new ApiError(409, "that entry is a dead letter; delete it as one");
    throw entry ? new ApiError(409, "that entry has been delivered") : noSuchEntry();
  });
}
