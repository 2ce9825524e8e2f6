// Nodes that answer 2xx before they have read the upload.
import { afterEach, expect, test } from "bun:test";
import { cleanUp } from "../support/cleanup.ts";
import { startTcpServer } from "../support/http.ts";
import { openSocket, startMode, startProxy } from "../support/proxy.ts";
import { onEachStore } from "../support/stores.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const BYTES = 15_000_000;
const WHOLE = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
const HEAD = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";

/** Answers at once, and reads after `delay` ms. It `fails` its first upload. `uploads` has the size of each that ended. */
async function startEagerNode(answer, { delay = 0, fails } = {}) {
  const uploads = [];
  let connections = 0;
  const node = await startTcpServer((socket) => {
    const failure = connections++ === 0 && fails;
    socket.once("data", (first) => {
      let bytes = first.length - first.indexOf("\r\n\r\n") - 4;
      socket.pause().write(answer);
      if (failure === "hangs up") setTimeout(() => socket.destroy(), 100);
      if (failure) return;
      socket.on("data", (chunk) => {
        bytes += chunk.length;
        if (bytes < BYTES) return;
        uploads.push(bytes);
        socket.end(answer === HEAD ? "0\r\n\r\n" : "");
      });
      setTimeout(() => socket.resume(), delay);
    });
  });
  return { ...node, uploads };
}

const upload = (waypost) => waypost.get("/big", { method: "PUT", body: Buffer.alloc(BYTES) });

for (const [name, answer] of Object.entries({ "a whole 200": WHOLE, "the head of a 200": HEAD })) {
  test(`after ${name}, an upload that outlasts --timeout waits in the queue until it has gone out`, async () => {
    const node = await startEagerNode(answer, { delay: 1300 });
    const waypost = await startMode("replicate", [node], ["--ping", "off", "--timeout", "200ms"]);
    const response = await upload(waypost);
    await response.body.cancel();
    await waypost.drained();
    await until(() => node.uploads.length > 0);
    expect([response.status, node.uploads]).toEqual([200, [BYTES]]);
    expect(await waypost.metric("proxy_attempts_total")).toBe(1);
  });

  test.each(["hangs up", "stalls"])(`a node that %s after ${name} gets the upload again`, async (fails) => {
    const node = await startEagerNode(answer, { fails });
    const waypost = await startProxy([node], ["--queue-upfront", "--delivery-timeout", "700ms"]);
    expect((await upload(waypost)).status).toBe(202);
    await until(() => node.uploads.length > 0);
    await waypost.drained();
    expect(await waypost.metric("dead_letters")).toBe(0);
  });
}

onEachStore((it, storeArgs) => {
  it("a replica that echoes an upload as it reads it is heard in full", async () => {
    const body = Buffer.alloc(900_000, "echo");
    const node = await startTcpServer((socket) => {
      socket.once("data", (first) => {
        socket.write(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`);
        socket.write(first.subarray(first.indexOf("\r\n\r\n") + 4));
        socket.pipe(socket);
      });
    });
    const waypost = await startMode("replicate", [node], ["--ping", "off", ...(await storeArgs())]);
    const response = await waypost.get("/echo", { method: "PUT", body });
    expect(body.equals(await response.bytes())).toBe(true);
    await waypost.drained();
  });
});

test("a live client that leaves as soon as it has its 200 does not cut its upload off", async () => {
  const node = await startEagerNode(WHOLE, { delay: 300 });
  const waypost = await startProxy([node]);
  const client = await openSocket(waypost.port, `POST /big HTTP/1.1\r\nHost: a\r\nContent-Length: ${BYTES}\r\n\r\n`);
  client.write(Buffer.alloc(BYTES));
  await client.heard("\r\n\r\nok");
  client.destroy();
  await until(() => node.uploads.length > 0);
  expect(node.uploads).toEqual([BYTES]);
});
