// kill -9 amid concurrent writers: nothing acknowledged is lost or reordered.
import { proxyChaos, replicateChaos } from "../../support/chaos.ts";
import { cleanUp } from "../../support/cleanup.ts";

export async function run(trial) {
  const plan = { seed: trial.seed, kills: trial.size(100, 3) };
  const { faults, acknowledged, arrivals } = await proxyChaos(plan);
  trial.count("proxy", { kills: plan.kills, acknowledged, arrivals, faults: faults.length });
  trial.report("proxy", faults);
  await cleanUp();

  const replicated = await replicateChaos(plan);
  trial.count("replicate", {
    kills: plan.kills,
    acknowledged: replicated.acknowledged,
    ...Object.fromEntries(replicated.states.map(({ history }, index) => [`arrivals_${index + 1}`, history.length])),
    faults: replicated.faults.length,
  });
  trial.report("replicate", replicated.faults);
}
