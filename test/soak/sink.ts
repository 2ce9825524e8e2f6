import { defer } from "../support/cleanup.ts";

/** A quick node that keeps nothing. `answer` may be replaced. */
export function startSink(answer = () => new Response("audio", { headers: { "Content-Type": "audio/mpeg" } })) {
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    idleTimeout: 0,
    fetch: (request) => sink.answer(request),
  });
  defer(() => void server.stop(true));
  const sink = { port: server.port, url: `http://127.0.0.1:${server.port}`, answer };
  return sink;
}

/** A stats receiver that counts records, and answers none while `hangs` is set. */
export function startReceiver() {
  const receiver = startSink(async (request) => {
    if (receiver.hangs) return new Promise(() => {});
    const text = await request.text();
    receiver.records += text.trimEnd().split("\n").length;
    return new Response("ok");
  });
  return Object.assign(receiver, { records: 0, hangs: false });
}
