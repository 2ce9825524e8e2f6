// Clients that never retry, so that every dropped request shows. `fetch` would silently send it again.
import { connect } from "node:net";
import { defer } from "../support/cleanup.ts";

const PATIENCE = 45_000;

export function requestText(method, path, headers = "", body = "") {
  const length = body ? `Content-Length: ${body.length}\r\n` : "";
  return `${method} ${path} HTTP/1.1\r\nHost: localhost\r\n${headers}${length}\r\n${body}`;
}

function wholeAnswer(text) {
  const end = text.indexOf("\r\n\r\n");
  if (end < 0) return undefined;
  const [head, body] = [text.slice(0, end + 2), text.slice(end + 4)];
  const length = /^content-length: (\d+)/im.exec(head)?.[1];
  const isChunked = /^transfer-encoding:/im.test(head);
  const isWhole = isChunked ? body.endsWith("0\r\n\r\n") : body.length >= Number(length ?? 0);
  return isWhole ? { status: Number(head.slice(9, 12)), head, body } : undefined;
}

/** One connection, opened when needed. `ask` gives `{ status, head, body }`; with no answer, `status` says why. */
export function createClient(port) {
  let [socket, settle, text] = [undefined, undefined, ""];
  const open = () => {
    const opened = connect(port, "127.0.0.1").setNoDelay(true);
    const fail = (status) => {
      opened.destroy();
      if (socket !== opened) return;
      socket = undefined;
      settle?.({ status, head: "", body: "" });
    };
    opened.on("error", (error) => fail(error.code)).on("close", () => fail("closed"));
    opened.setTimeout(PATIENCE, () => fail("silent"));
    return opened.on("data", (chunk) => {
      text += chunk.toString("latin1");
      const answer = wholeAnswer(text);
      if (!answer) return;
      settle?.(answer);
      if (/^connection: close/im.test(answer.head)) fail("closed");
    });
  };
  defer(() => socket?.destroy());
  return {
    close: () => socket?.destroy(),
    ask: (request) =>
      new Promise((resolve) => {
        [settle, text] = [resolve, ""];
        socket ??= open();
        socket.write(request);
      }),
  };
}

export function addTo(tally, status) {
  tally[status] = (tally[status] ?? 0) + 1;
}

/**
 * Sends `request(number)` until `total` are sent or `seconds` have passed, at most `perSecond` of them a second, and
 * counts the answers by status. `isRight(answer, number)` can have an answer counted as wrong.
 */
export async function drive(port, { connections, request, isRight, total = 1e8, seconds = 3600, perSecond }) {
  const tally = {};
  let [sent, end] = [0, performance.now() + seconds * 1000];
  defer(() => {
    end = 0;
  });
  let nextSlot = 0;
  const work = async () => {
    const client = createClient(port);
    while (sent < total && performance.now() < end) {
      const number = sent++;
      if (perSecond) {
        nextSlot = Math.max(nextSlot + 1000 / perSecond, performance.now());
        await Bun.sleep(nextSlot - performance.now());
      }
      const answer = await client.ask(request(number));
      addTo(tally, answer.status < 400 && isRight?.(answer, number) === false ? "wrong" : answer.status);
    }
    client.close();
  };
  await Promise.all(Array.from({ length: connections }, work));
  return tally;
}
