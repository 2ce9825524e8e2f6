import { afterAll, afterEach, expect } from "bun:test";
import { closeBrowser, MARKUP, openDashboard } from "../support/browser.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { rawRequest, startServer } from "../support/http.ts";
import { startNats } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { answering, deadUrl, enqueue, startMode, startProxy } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);
afterAll(closeBrowser);

const inBrowser = testWith("chromium");
const PATH = "/<b/id=planted><img/src=x/onerror=alert(1)>";

/** `fetch` would escape the path. */
function postMarkup({ port }) {
  return rawRequest(port, `POST ${PATH} HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\nConnection: close\r\n\r\nhi`);
}

inBrowser("proxy mode: a stuck entry is skipped and replayed, and dead letters are paged and deleted", async () => {
  const node = await startServer();
  await node.stop();
  const waypost = await startProxy([node]);
  expect(await postMarkup(waypost)).toStartWith("HTTP/1.1 202");
  const ids = [];
  while (ids.length < 12) ids.push(await enqueue(waypost, `/orders/${ids.length}`));
  const page = await openDashboard(`${waypost.apiUrl}/`);
  const [dialog, dead] = [page.getByRole("dialog"), page.card("Dead letters")];
  await page.reads(page.card("Status"), /Delivery to the cluster is stuck 13 entries waiting: .*refused.* since \d/);
  await page.reads(page.card("Backlog"), `POST ${PATH} 13`);
  await page.reads(dead, "No dead letters");

  await page.button("Skip the next entry for the cluster").click();
  await page.reads(dialog, PATH);
  await page.expectClean();
  await page.button("Skip").click();
  await page.reads(dead, `POST ${PATH}`);
  await page.reads(page.card("Status"), /1 dead letter Replay .* since \d/);
  await page.getByLabel("Entry id").fill(ids[0]);
  await page.keyboard.press("Enter");
  await page.reads(page.card("Find an entry"), "Queued POST /orders/0");
  await page.expectFit("proxy");

  for (const _ of ids.slice(2)) await waypost.call("POST", "/queues/cluster/skip");
  await page.reads(dead, "11 in all");
  await page.button("Next").click();
  await page.button("Delete POST /orders/9").click();
  await page.reads(dialog, "The request and its body are lost");
  await page.button("Delete").click();
  await page.reads(dead, "/orders/8");
  expect((await waypost.call("GET", "/dead-letters")).total).toBe(10);

  await page.button("Discard the backlog of the cluster").click();
  await page.reads(dialog, "now 2 entries, will never reach it");
  await page.button("Discard").click();
  await page.reads(page.card("Backlog"), "Up to date");
  await node.start();
  await page.button(`Replay POST ${PATH}`).click();
  await page.button("Replay").click();
  await page.reads(page.card("Status"), "9 dead letters");
  await waypost.drained();
  expect(node.requests.map(({ url, body }) => [url, String(body)])).toEqual([[PATH, "hi"]]);
  await page.expectClean();
});

inBrowser(
  "replicate mode: shows lag, divergence and a backlog left behind, and says what a removal loses",
  async () => {
    const [first, second] = [await startServer(), await startServer(answering(404))];
    const [away, gone, data] = [await deadUrl(), await deadUrl(), folder()];
    const start = (...nodes) => startMode("replicate", nodes, ["--data", data, "--ping", "off"]);
    const before = await start(first, second, away, gone);
    await postMarkup(before);
    await until(async () => (await before.metric("queue_entries")) === 2);
    await before.stop();
    const waypost = await start(`${first.url};name=primary`, second, `${away};name=${MARKUP.replace(";", "")}`);
    await waypost.get("/b", { method: "PUT" });

    const page = await openDashboard(`${waypost.apiUrl}/`);
    const [name, goneName] = [MARKUP.replace(";", ""), new URL(gone).host];
    const status = page.card("Status");
    await page.reads(status, `Delivery to ${name} is stuck 2 entries waiting`);
    await page.reads(status, `A backlog is kept for ${goneName}, which is no longer configured 2 entries`);
    await page.reads(status, `${new URL(second.url).host} has diverged It answered POST ${PATH}`);
    await page.reads(page.card("Backlog"), `primary ${first.url} Up to date`);
    await page.reads(page.card("Backlog"), `POST ${PATH} 2`);
    await page.reads(page.card("Nodes"), "0 reads since");
    await page.expectFit("replicate");

    await page.button(`Discard the backlog of ${goneName}`).click();
    await page.button("Discard").click();
    await page.button(`Remove ${name}`).click();
    await page.reads(page.getByRole("dialog"), "Its backlog, now 2 writes, is discarded");
    await page.expectFit("remove");
    await page.button("Remove").click();
    await page.reads(status, /^1 problem 2 of 2 nodes serving \S+ has diverged/);
    expect((await waypost.call("GET", "/queues")).total).toBe(2);

    await page.reads(page.card("Backlog"), `Diverged POST ${PATH} answered 404, against 200 elsewhere`);
    await page.button(`Resume reads from ${new URL(second.url).host}`).click();
    await page.getByRole("dialog").getByRole("button", { name: "Resume" }).click();
    await page.reads(status, "All is well");
    await page.expectClean();
  },
);

inBrowser(
  "proxy mode: an entry is withdrawn, a backlog has an estimate, and dead letters are deleted at once",
  async () => {
    const node = await startServer(({ url }, response) =>
      setTimeout(() => response.writeHead(url === "/expired" ? 401 : 201).end(), url === "/slow" ? 100 : 0),
    );
    const waypost = await startProxy([`${node.url};maintenance`]);
    const ids = [];
    for (const path of ["/mistake", "/good", "/expired", "/expired"]) ids.push(await enqueue(waypost, path));
    await Promise.all(Array.from({ length: 300 }, () => enqueue(waypost, "/slow")));
    const page = await openDashboard(`${waypost.apiUrl}/`);
    const found = page.card("Find an entry");
    const find = (id) =>
      page
        .getByLabel("Entry id")
        .fill(id)
        .then(() => page.keyboard.press("Enter"));
    await find(ids[0]);
    await page.button("Withdraw POST /mistake").click();
    await page.button("Withdraw").click();
    await page.reads(found, "Withdrawn");

    await waypost.call("PUT", `/nodes/127.0.0.1/${node.port}`, { maintenance: false });
    await page.reads(page.card("Backlog"), /Draining gone in about \d+\s\w+, at [\d.]+ a second/);
    // The card answers once, and does not follow the entry.
    await until(async () => (await waypost.call("GET", `/entries/${ids[1]}`)).results[0].state === "delivered");
    await find(ids[1]);
    await page.reads(found, "Delivered Answered with status 201");
    await page.reads(page.card("Dead letters"), /status 401 from \S+ may be dropped to make room/);
    await page.expectFit("draining");
    await page.button("Delete all").click();
    await page.getByRole("dialog").getByRole("button", { name: "Delete" }).click();
    await page.reads(page.card("Dead letters"), "No dead letters");
    expect(node.requests[0].url).toBe("/good");
    await page.expectClean();
  },
);

testWith("chromium", "nats-server")("while NATS is away it says so, and still shows the nodes", async () => {
  const nats = await startNats();
  const waypost = await startProxy([await startServer()], ["--nats", nats.url]);
  const page = await openDashboard(`${waypost.apiUrl}/`);
  await page.reads(page.card("Backlog"), "Up to date");
  await nats.kill();
  await page.reads(page.card("Status"), /^1 problem 1 of 1 node serving NATS is unreachable .* noticed \d/);
  await page.reads(page.card("Backlog"), "The queue cannot be read");
  await page.expectFit("nats");
  await nats.start();
  await page.reads(page.card("Status"), "All is well");
  await page.reads(page.card("Backlog"), "Up to date");
  await page.expectClean();
});
