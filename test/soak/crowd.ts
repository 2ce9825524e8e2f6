import { connect } from "node:net";
import { defer } from "../support/cleanup.ts";

/** A connection that has sent `first`. It notes the status of each answer, and never fails. */
export function openConnection(port, first = "") {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => {
      if (first) socket.write(first);
      resolve(socket);
    });
    socket.statuses = [];
    socket.on("data", (chunk) => {
      for (const [, status] of chunk.toString("latin1").matchAll(/HTTP\/1\.1 (\d+)/g)) socket.statuses.push(status);
    });
    socket.on("error", () => {}).on("close", () => resolve(socket));
    defer(() => socket.destroy());
  });
}
