import { createServer } from "node:net";
import { defer } from "../support/cleanup.ts";
import { freePort } from "../support/http.ts";

export const BODY = "sixteen bytes ok";
const HEAD = `HTTP/1.1 200 OK\r\nContent-Type: audio/mpeg\r\nContent-Length: ${BODY.length}\r\n\r\n`;

async function drip(socket, text, gap) {
  for (const character of text) {
    await Bun.sleep(gap);
    if (socket.destroyed) return;
    socket.write(character);
  }
}

/** What each mood does with a request. `body` is empty for HEAD. */
const REACTIONS = {
  well: (socket, body) => socket.write(HEAD + body),
  refuse: (socket) => socket.destroy(),
  hang: () => {},
  reset: (socket) => socket.resetAndDestroy(),
  busy: (socket) => socket.write("HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n"),
  drip_head: (socket, body) => drip(socket, HEAD + body, 200),
  drip_body(socket, body) {
    socket.write(HEAD);
    return drip(socket, body, 30);
  },
};

export const MOODS = Object.keys(REACTIONS);

/** A mirror for requests without a body. `met` counts the requests that each mood has met. */
export async function startMoodyMirror(met = {}) {
  const port = await freePort();
  const sockets = new Set();
  let [mood, server] = ["refuse", undefined];
  const serve = (socket) => {
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
    let text = "";
    socket.setNoDelay(true).on("data", (chunk) => {
      text += chunk;
      if (!text.endsWith("\r\n\r\n")) return;
      met[mood] = (met[mood] ?? 0) + 1;
      REACTIONS[mood](socket, text.startsWith("HEAD") ? "" : BODY);
      text = "";
    });
  };
  // Open connections are left alone, since a cut in the middle of a body rightly reaches the client.
  async function setMood(next) {
    const last = mood;
    mood = next;
    if (next === "refuse") server.close();
    else if (last === "refuse") {
      server = createServer(serve);
      await new Promise((resolve, reject) => server.on("error", reject).listen(port, "127.0.0.1", resolve));
    }
  }
  await setMood("well");
  defer(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: `http://127.0.0.1:${port}`, setMood };
}
