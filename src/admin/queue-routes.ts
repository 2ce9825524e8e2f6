import { originOf } from "../http/url.ts";
import type { Dispatcher, QueueState } from "../queue/dispatcher.ts";
import { type DivergenceView, type EntryView, viewDivergence, viewEntry } from "./entry-view.ts";
import { type AdminContext, type AdminRouter, ApiError, success } from "./envelope.ts";
import { queryKeys } from "./guard.ts";
import { paged, pageOf } from "./input.ts";

export interface QueueView {
  consumer: string;
  depth: number;
  bytes: number;
  oldest_age_seconds: number;
  head: EntryView | null;
  stuck_on: string | null;
  orphaned: boolean;
  /** How fast it shrinks, and when it will be gone at that rate; null unless it is shrinking. */
  per_second: number | null;
  eta_seconds: number | null;
  diverged: DivergenceView | null;
}

export function viewQueue(state: QueueState): QueueView {
  const { consumer, depth, bytes, head, stuckOn, orphaned, estimate, divergence } = state;
  return {
    consumer,
    depth,
    bytes,
    oldest_age_seconds: head ? Math.max(0, Date.now() - head.at) / 1000 : 0,
    head: head ? viewEntry(head) : null,
    stuck_on: stuckOn ?? null,
    orphaned,
    per_second: estimate?.perSecond ?? null,
    eta_seconds: estimate?.seconds ?? null,
    diverged: viewDivergence(divergence),
  };
}

function hostAndPort(consumer: string): string | undefined {
  const url = URL.parse(consumer);
  return url ? `${url.hostname}:${originOf(url).port}` : undefined;
}

/** A consumer goes by its name, or by its node's `host:port`. */
async function stateOf(dispatcher: Dispatcher, name: string): Promise<QueueState> {
  const states = await dispatcher.states();
  const exact = states.filter(({ consumer }) => consumer === name.replace(/\/+$/, ""));
  const [state, other] = exact.length > 0 ? exact : states.filter(({ consumer }) => hostAndPort(consumer) === name);
  if (other) throw new ApiError(409, `several nodes are at ${name}; name one by its URL`);
  if (state) return state;
  throw new ApiError(404, `there is no such consumer; there are: ${states.map(({ consumer }) => consumer).join(", ")}`);
}

export function addQueueRoutes(admin: AdminRouter, dispatcher: Dispatcher): void {
  const { queue } = dispatcher;
  const named = (c: AdminContext): Promise<QueueState> => stateOf(dispatcher, c.req.param("consumer") ?? "");

  admin.get("/queues", async (c) => {
    const [states, dead] = await Promise.all([dispatcher.states(), queue.deadLetterTotals()]);
    return success(c, { total: states.length, results: states.map(viewQueue), dead_letters: dead.entries });
  });

  admin.get("/queues/:consumer", async (c) => {
    const { after, limit } = pageOf(c);
    const { depth, head } = await named(c);
    const start = { after: Math.max(after, (head?.seq ?? 0) - 1), limit };
    const { items, next } = await paged(start, async (page) => (head ? queue.entries(page) : []));
    return success(c, { total: depth, results: items.map(viewEntry), next });
  });

  admin.post("/queues/:consumer/skip", queryKeys("id"), async (c) => {
    const { consumer, head } = await named(c);
    if (!head) throw new ApiError(404, "that queue is empty");
    if ((c.req.query("id") ?? head.id) !== head.id)
      throw new ApiError(409, `the head is now ${head.id}; nothing was skipped`);
    await dispatcher.skip(consumer, head);
    return success(c, { total: 1, results: [viewEntry(head)] });
  });

  admin.delete("/queues/:consumer", async (c) =>
    success(c, { discarded: await dispatcher.discard((await named(c)).consumer) }),
  );
}
