import { connect } from "node:net";
import { connect as connectSecurely } from "node:tls";
import { defer } from "./cleanup.ts";
import { until } from "./wait.ts";

const MOST_REQUESTS = 500_000;

/**
 * Clients that send HEAD requests back to back and never retry, so that each dropped request shows in `failures`.
 * `kept` of them keep their connection until they are told to close it; `fresh` of them open one for each request.
 */
export function startLoad(port, { status, path = "/a.mp3", secure = false, kept = 4, fresh = 4 }) {
  const load = { answered: 0, failures: [] };
  let stopped = false;
  const isOver = () => stopped || load.answered > MOST_REQUESTS || load.failures.length > 100;
  const oneConnection = (keep) =>
    new Promise((resolve) => {
      const ask = () => socket.write(`HEAD ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
      const socket = (secure ? connectSecurely : connect)({ port, host: "127.0.0.1", rejectUnauthorized: false }, ask);
      let [text, fault] = ["", "closed with no answer"];
      socket.on("data", (chunk) => {
        text += chunk;
        if (!text.endsWith("\r\n\r\n")) return;
        if (text.startsWith(`HTTP/1.1 ${status}`)) load.answered++;
        else load.failures.push(text);
        const goesOn = keep && !isOver() && !/^connection: close/im.test(text);
        text = "";
        if (goesOn) return ask();
        fault = undefined;
        socket.destroy();
      });
      socket.on("error", (error) => {
        fault &&= error.code;
      });
      socket.on("close", () => resolve(fault && load.failures.push(fault)));
    });
  const clients = Array.from({ length: kept + fresh }, async (_, index) => {
    while (!isOver()) await oneConnection(index < kept);
  });
  /** Waits until 50 more requests have been answered. */
  load.flows = () => {
    const goal = load.answered + 50;
    return until(
      () => load.answered >= goal,
      () => `more answers, after ${load.failures}`,
    );
  };
  load.stop = async () => {
    stopped = true;
    await Promise.all(clients);
    return load.failures;
  };
  defer(() => {
    stopped = true;
  });
  return load;
}

export const MODES = [
  ["redirect", 302],
  ["proxy", 200],
  ["replicate", 200],
];
