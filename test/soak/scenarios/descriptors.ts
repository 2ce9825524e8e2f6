// Idle clients take every file descriptor that Waypost may have.
import { cleanUp, folder } from "../../support/cleanup.ts";
import { startMode } from "../../support/proxy.ts";
import { until } from "../../support/wait.ts";
import { addTo, createClient, requestText } from "../client.ts";
import { openConnection } from "../crowd.ts";
import { cpuShare, descriptorsOf } from "../gauges.ts";
import { unlessClearRefusal, unlessIdle, unlessOnly } from "../judges.ts";
import { createWriter, startRecorder } from "../writes.ts";

const LIMIT = 128;

async function exhaust(trial, mode, host) {
  const title = `${mode}, node at ${host}`;
  const usual = mode === "redirect" ? 302 : 200;
  const node = startRecorder();
  const own = mode === "redirect" ? ["--check-files"] : ["--queue-upfront"];
  const waypost = await startMode(
    mode,
    [`http://${host}:${node.port}`],
    [...own, "--data", folder(), "--refresh", "200ms"],
    {
      prefix: ["prlimit", `--nofile=${LIMIT}:${LIMIT}`],
    },
  );
  await waypost.logged(/node is up/);
  // With no connection to the node kept, each request needs a descriptor.
  const { answer } = node;
  node.answer = async (request) => {
    const response = await answer(request);
    response.headers.set("Connection", "close");
    return response;
  };
  const [regular, writer] = [createClient(waypost.port), createWriter(waypost.port)];
  let files = 0;
  const ask = (client) => client.ask(requestText("GET", `/file-${files++}.mp3`));
  const rounds = trial.size(3, 1);
  const tally = {};
  let busiest = 0;
  for (let round = 0; round < rounds; round++) {
    await ask(regular);
    if (mode === "proxy") await writer.write();
    const crowd = await Promise.all(Array.from({ length: LIMIT * 2 }, () => openConnection(waypost.port)));
    await until(async () => {
      if (descriptorsOf(waypost) >= LIMIT) return true;
      crowd.push(await openConnection(waypost.port));
    }, "descriptors to run out");
    busiest = Math.max(busiest, await cpuShare(waypost, trial.size(3000, 1000)));
    for (let count = 0; count < 10; count++) {
      const reply = await ask(regular);
      addTo(tally, reply.status);
      if (mode === "redirect") continue;
      if (reply.status !== usual) trial.report(title, unlessClearRefusal(reply, /out of file descriptors/));
      trial.check((await writer.write()).status === 202, `${title}: a write was not queued`);
    }
    for (const socket of crowd) socket.destroy();
    await until(async () => (await ask(createClient(waypost.port))).status === usual, "a new client to be served");
  }
  const downs = waypost.stderr.match(/node is down.*/g) ?? [];
  trial.count(title, { rounds, ...tally, queued: writer.acknowledged.length, downs: downs.length, cpu_share: busiest });
  trial.report(title, downs);
  trial.report(title, unlessIdle(busiest));
  trial.report(title, unlessOnly(mode === "redirect" ? [302] : [200, 503], tally));
  if (mode === "redirect") return;
  await waypost.drained();
  trial.report(title, writer.audit(node));
}

export async function run(trial) {
  for (const mode of ["redirect", "proxy"]) {
    // Looking a name up takes descriptors too.
    for (const host of ["127.0.0.1", "localhost"]) await exhaust(trial, mode, host).finally(cleanUp);
  }
}
