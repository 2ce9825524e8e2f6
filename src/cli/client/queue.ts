import type { DeadLetterView, EntryView } from "../../admin/entry-view.ts";
import type { QueueView } from "../../admin/queue-routes.ts";
import { OperatorError } from "../../base/errors.ts";
import { printable } from "../../base/log.ts";
import { roughly } from "../../status/wording.ts";
import { print, type Run, table } from "../command.ts";
import { type Api, connectToApi, type Listing } from "./api.ts";

function grid(heading: string[], rows: (string | number)[][]): string {
  return table([heading, ...rows.map((row) => row.map((cell) => printable(String(cell))))]);
}

function noteOn({ orphaned, stuck_on, eta_seconds, per_second, diverged }: QueueView): string {
  const notes = [
    orphaned ? "no longer configured" : stuck_on,
    // An older server gives no estimate at all.
    typeof eta_seconds === "number" && `gone in about ${roughly(eta_seconds)}, at ${per_second}/s`,
    diverged && `diverged: ${diverged.status} to ${diverged.method} ${diverged.path}`,
  ];
  return notes.filter(Boolean).join("; ");
}

async function list(api: Api): Promise<string> {
  const { results, dead_letters } = await api<Listing<QueueView> & { dead_letters: number }>("GET", "/queues");
  const rows = results.map((queue) => [
    queue.consumer,
    queue.depth,
    queue.bytes,
    queue.depth > 0 ? `${Math.round(queue.oldest_age_seconds)}s` : "-",
    noteOn(queue),
  ]);
  return `${grid(["CONSUMER", "ENTRIES", "BYTES", "OLDEST", "NOTE"], rows)}\n\nDead letters: ${dead_letters}`;
}

async function dead(api: Api): Promise<string> {
  const { total, results } = await api<Listing<DeadLetterView>>("GET", "/dead-letters");
  if (total === 0) return "There are no dead letters.";
  const rows = results.map(({ id, died_at, method, target, reason }) => [id, died_at, `${method} ${target}`, reason]);
  const more = total > results.length ? `\n… and ${total - results.length} more` : "";
  return grid(["ID", "DIED", "REQUEST", "REASON"], rows) + more;
}

/** Only those that are dead now: one that dies again meanwhile is not chased. */
async function replayAll(api: Api): Promise<string> {
  const page = (after: number): Promise<Listing<DeadLetterView>> => api("GET", `/dead-letters?after=${after}`);
  let listing = await page(0);
  const { total } = listing;
  let replayed = 0;
  for (;;) {
    for (const { id } of listing.results.slice(0, total - replayed)) {
      await api("POST", `/dead-letters/${id}/replay`);
      replayed++;
    }
    if (!listing.next || replayed >= total) return `Dead letters replayed: ${replayed}`;
    listing = await page(listing.next);
  }
}

/** Each takes its argument already escaped for a path. */
const ACTIONS_WITH_ARGUMENT: Record<string, (api: Api, argument: string, status?: string) => Promise<string>> = {
  async show(api, id) {
    const text = JSON.stringify((await api<Listing<EntryView>>("GET", `/entries/${id}`)).results[0], null, 2);
    return text.split("\n").map(printable).join("\n");
  },
  async replay(api, id) {
    if (id === "all") return replayAll(api);
    await api("POST", `/dead-letters/${id}/replay`);
    return `Replayed ${id}`;
  },
  async withdraw(api, id) {
    await api("DELETE", `/entries/${id}`);
    return `Withdrew ${id}`;
  },
  async delete(api, id, status) {
    if (id === "all") {
      const query = status === undefined ? "" : `?status=${encodeURIComponent(status)}`;
      return `Dead letters deleted: ${(await api<{ deleted: number }>("DELETE", `/dead-letters${query}`)).deleted}`;
    }
    await api("DELETE", `/dead-letters/${id}`);
    return `Deleted ${id}`;
  },
  async skip(api, consumer) {
    const { results } = await api<Listing<EntryView>>("POST", `/queues/${consumer}/skip`);
    return `Moved ${results[0]?.id} to the dead letters`;
  },
  async discard(api, consumer) {
    return `Entries discarded: ${(await api<{ discarded: number }>("DELETE", `/queues/${consumer}`)).discarded}`;
  },
};

export const run: Run = async (invocation) => {
  const [name = "list", argument, extra] = invocation.words;
  const actions = argument === undefined ? { list, dead } : ACTIONS_WITH_ARGUMENT;
  const action = Object.entries(actions).find(([key]) => key === name)?.[1];
  const status = invocation.commandFlags.get("status");
  if (status !== undefined && (name !== "delete" || argument !== "all")) {
    throw new OperatorError("--status goes only with: queue delete all");
  }
  if (!action || argument === "" || extra !== undefined) {
    throw new OperatorError(
      "expected queue list, dead, show ID, withdraw ID, replay ID|all, delete ID|all, skip CONSUMER or discard CONSUMER",
    );
  }
  await print(await action(await connectToApi(invocation), encodeURIComponent(argument ?? ""), status));
  return 0;
};
