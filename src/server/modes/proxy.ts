import { collectRelayedWith } from "../../http/garbage.ts";
import { Policy } from "../../pool/policy.ts";
import { DeadStreak } from "../../proxy/delivery/dead-streak.ts";
import { Intake } from "../../proxy/delivery/intake.ts";
import { Liveness } from "../../proxy/delivery/liveness.ts";
import { type Deps, poolOf } from "../../proxy/deps.ts";
import { Balancer } from "../../proxy/forward/balancer.ts";
import { Gateway } from "../../proxy/gateway.ts";
import { Replicator } from "../../proxy/replicate/replicator.ts";
import { Sender } from "../../proxy/sender.ts";
import { kindOf } from "../../queue/entry.ts";
import { collectGarbage } from "../../runtime/detect.ts";
import { counter } from "../../stats/metrics.ts";
import type { Mode, ModeDeps } from "./mode.ts";

/** Proxy or replicate mode. */
export async function startProxying({ live, pools, storage, upstream, log, clock, random }: ModeDeps): Promise<Mode> {
  collectRelayedWith(collectGarbage);
  const queue = await storage.openQueue();
  const sender = new Sender(live, upstream, clock, log);
  const intake = new Intake(live, queue, log);
  const liveness = new Liveness(() => poolOf({ pools }), upstream, clock);
  const streak = new DeadStreak(queue);
  sender.onAnswer = (node, method, status) => {
    liveness.noteAnswer(node, status);
    if (status < 400 && kindOf(method) !== "get") streak.noteAcceptedWrite();
  };
  const deps: Deps = {
    live,
    pools,
    queue,
    intake,
    sender,
    liveness,
    streak,
    policy: new Policy(random),
    log,
    clock,
    random,
  };
  const strategy =
    live.current.mode === "replicate" ? new Replicator(deps, await storage.openPeers()) : new Balancer(deps);
  const gateway = new Gateway(deps, strategy);
  await strategy.start();
  return {
    front: { handle: gateway.handle },
    dispatcher: strategy.dispatcher,
    attemptsOn: (node) => sender.attemptsOn(node),
    metrics: async () => [
      ...(await gateway.metrics()),
      counter("dropped_dead_letters_total", "Expendable dead letters dropped to make room.", queue.droppedLetters),
    ],
    close: () => strategy.close(),
  };
}
