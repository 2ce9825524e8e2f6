import { afterEach, expect } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { startServer } from "../support/http.ts";
import { testUnless } from "../support/programs.ts";
import { answering, startMode, startProxy } from "../support/proxy.ts";
import { startVolume, whyNoVolume } from "../support/volume.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

testUnless(whyNoVolume())(
  "when half of a queue on a nearly full disk leaves at once, its space comes back",
  async () => {
    const [volume, ahead, behind] = [await startVolume(10), await startServer(), await startServer()];
    const nodes = [ahead, `${behind.url};maintenance`];
    const waypost = await startMode("replicate", nodes, ["--ping", "off", "--data", volume.data], volume.options);
    const write = async () => {
      const response = await waypost.get("/a", { method: "POST", body: "x".repeat(200_000) });
      await response.text();
      return response.status;
    };
    for (let count = 0; count < 22; count++) expect(await write()).toBe(200);
    await waypost.call("PUT", `/nodes/127.0.0.1/${ahead.port}`, { maintenance: true });
    await until(async () => (await write()) === 503);
    volume.fill(0.5);
    await waypost.call("DELETE", `/queues/127.0.0.1:${behind.port}`);
    await until(() => volume.freeMb() > 4, "the space to come back");
    expect(await write()).toBe(202);
    expect(waypost.stderr).not.toContain("cannot trim");
  },
);

testUnless(whyNoVolume())("refused requests give up their disk space to new ones", async () => {
  const [volume, node] = [await startVolume(8), await startServer(answering(400))];
  const waypost = await startProxy([node], ["--queue-upfront", "--data", volume.data], volume.options);
  for (let count = 0; count < 60; count++) {
    await until(async () => (await waypost.get("/", { method: "POST", body: "x".repeat(200_000) })).status === 202);
    await waypost.drained();
  }
  const [kept, dropped] = [await waypost.metric("dead_letters"), await waypost.metric("dropped_dead_letters_total")];
  expect([kept > 0, dropped > 10, kept + dropped]).toEqual([true, true, 60]);
});
