import type { Node } from "../pool/node.ts";
import type { Dispatcher, QueueState } from "../queue/dispatcher.ts";
import { DEAD_IN_A_ROW_WHEN_SICK, deadStreak } from "../queue/position.ts";
import type { Metric } from "../stats/metrics.ts";
import type { Problem } from "./problem.ts";
import { samplesOf } from "./totals.ts";
import { counted, nameOf, roughly } from "./wording.ts";

const LONG_WAIT_MS = 30_000;

export interface QueueSummary {
  backlogs: QueueState[];
  deadLetters: number;
  /** When the oldest dead letter became one, in Unix ms. */
  firstDiedAt: number | undefined;
}

export async function summariseQueue(dispatcher: Dispatcher): Promise<QueueSummary> {
  const { queue } = dispatcher;
  const [backlogs, dead, [first]] = await Promise.all([
    dispatcher.states(),
    queue.deadLetterTotals(),
    queue.deadLetters({ after: 0, limit: 1 }),
  ]);
  return { backlogs, deadLetters: dead.entries, firstDiedAt: first?.diedAt };
}

/** A replica's backlog goes by its node's URL. Proxy mode has one backlog for all the nodes. */
export function consumerName(consumer: string, nodes: readonly Node[]): string {
  if (!consumer.includes("/")) return "the cluster";
  return nameOf(nodes.find(({ server }) => server === consumer)?.config ?? { server: consumer });
}

function backlogProblems(backlog: QueueState, nodes: readonly Node[], now: number): Problem[] {
  const { consumer, depth, head, orphaned, stuckOn, estimate } = backlog;
  if (depth === 0) return [];
  const name = consumerName(consumer, nodes);
  const waiting = `${counted(depth, "entry", "entries")} waiting`;
  // Orphaned, stuck and behind share a key, so that a backlog that flips between them stays one problem.
  const problem = (title: string, detail: string): Problem[] => [
    { key: `backlog:${consumer}`, level: "warn", title, detail, since: head?.at },
  ];
  if (orphaned) {
    const detail = `${waiting}, and it grows with each write. Put the node back, or discard the backlog.`;
    return problem(`A backlog is kept for ${name}, which is no longer configured`, detail);
  }
  if (stuckOn) return problem(`Delivery to ${name} is stuck`, `${waiting}: ${stuckOn}`);
  if (!head || now - head.at < LONG_WAIT_MS) return [];
  const outlook = estimate ? `, and gone in about ${roughly(estimate.seconds)}` : "";
  return problem(`Delivery to ${name} is behind`, `${waiting}${outlook}.`);
}

function divergenceProblems({ consumer, divergence }: QueueState, nodes: readonly Node[]): Problem[] {
  if (!divergence) return [];
  const { id, method, path, status, other, at } = divergence;
  const detail =
    `It answered ${method} ${path} (entry ${id}) with ${status}, against ${other} elsewhere, and gets no reads while ` +
    `another node can serve. Seed it again, then run: waypost nodes resume ${consumer}`;
  const title = `${consumerName(consumer, nodes)} has diverged`;
  return [{ key: `diverged:${consumer}`, level: "warn", title, detail, since: at }];
}

function sicknessProblems(backlogs: readonly QueueState[]): Problem[] {
  const deadInARow = deadStreak(backlogs.map(({ position }) => position));
  if (deadInARow < DEAD_IN_A_ROW_WHEN_SICK || backlogs.every(({ depth }) => depth === 0)) return [];
  const detail =
    `${counted(deadInARow, "entry", "entries")} in a row became dead letters, so each further one is retried for 10 ` +
    "minutes first. One accepted write ends this. Mend the application, then replay the dead letters.";
  return [{ key: "writes-failing", level: "bad", title: "The nodes fail one queued write after another", detail }];
}

export function queueProblems(queue: QueueSummary, nodes: readonly Node[], now: number): Problem[] {
  const problems = queue.backlogs.flatMap((backlog) => [
    ...backlogProblems(backlog, nodes, now),
    ...divergenceProblems(backlog, nodes),
  ]);
  problems.push(...sicknessProblems(queue.backlogs));
  if (queue.deadLetters > 0) {
    const title = counted(queue.deadLetters, "dead letter");
    const detail =
      "Replay them, or delete them. A replay comes as the newest write, so it can overwrite a newer value.";
    problems.push({ key: "dead-letters", level: "warn", title, detail, since: queue.firstDiedAt });
  }
  return problems;
}

/** An outage of NATS also makes the queue unreadable, so only the cause is reported. */
export function storageProblems(metrics: Metric[], queueFault: string | undefined): Problem[] {
  if (samplesOf(metrics, "nats_up")[0]?.value === 0) {
    const detail = "Nothing can be shared through it until it is back.";
    return [{ key: "nats", level: "bad", title: "NATS is unreachable", detail }];
  }
  if (queueFault === undefined) return [];
  return [{ key: "queue-unreadable", level: "bad", title: "The queue cannot be read", detail: queueFault }];
}
