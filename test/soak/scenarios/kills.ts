// kill -9 amid concurrent writers: nothing acknowledged is lost or reordered.
import { proxyChaos, replicateChaos } from "../../support/chaos.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { findProgram } from "../../support/programs.ts";

export async function run(trial) {
  const plan = { seed: trial.seed, kills: trial.size(100, 3) };
  const proxyRounds = {
    proxy: plan,
    "proxy, 16 in flight": { ...plan, width: 16 },
    "proxy, 16 in flight, large bodies": { ...plan, width: 16, large: true },
    // Each kill costs the time that a lease takes to run out.
    ...(findProgram("nats-server") && {
      "proxy, 16 in flight, NATS": { ...plan, kills: trial.size(20, 1), width: 16, onNats: true },
    }),
  };
  for (const [title, round] of Object.entries(proxyRounds)) {
    const { faults, ...counts } = await proxyChaos(round);
    trial.count(title, { kills: round.kills, ...counts, faults: faults.length });
    trial.report(title, faults);
    await cleanUp();
  }

  for (const [title, large] of Object.entries({ replicate: false, "replicate, large bodies": true })) {
    const { faults, acknowledged, states } = await replicateChaos({ ...plan, large });
    trial.count(title, {
      kills: plan.kills,
      acknowledged,
      ...Object.fromEntries(states.map(({ history }, index) => [`arrivals_${index + 1}`, history.length])),
      faults: faults.length,
    });
    trial.report(title, faults);
    await cleanUp();
  }
}
