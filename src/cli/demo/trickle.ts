import { get } from "node:http";
import { pause } from "../../base/time.ts";
import { LOOPBACK } from "./mirror.ts";
import { EPISODE, NEW_EPISODE, OLD_EPISODE, TRAILER } from "./site.ts";

const MEAN_PAUSE_MS = 100;
const DEADLINE_MS = 5000;
const LISTENERS = 2000;
/** It has no factor in common with the number of paths, so each has its turn. */
const STRIDE = 7;

/** Each path as many times as it is popular. */
const PATHS = Object.entries({ [NEW_EPISODE]: 15, [TRAILER]: 8, [EPISODE]: 6, [OLD_EPISODE]: 1 }).flatMap(
  ([path, times]) => Array<string>(times).fill(path),
);

function download(port: number, turn: number): Promise<unknown> {
  // Not by chance, which would sometimes open the demo with a warning of a high failback rate.
  const path = PATHS[(turn * STRIDE) % PATHS.length];
  const signal = AbortSignal.timeout(DEADLINE_MS);
  // A download is counted once for each address and user agent.
  const headers = { "user-agent": `Listener/${Math.floor(Math.random() * LISTENERS)}` };
  return new Promise((resolve) => {
    get({ host: LOOPBACK, port, path, headers, signal, agent: false }, (response) => response.resume())
      .on("error", resolve)
      .on("close", resolve);
  });
}

/** Plays listeners, one request at a time, so that the dashboard has something to show. Returns what stops it. */
export function startTrickle(port: number): () => Promise<void> {
  const stopping = new AbortController();
  const running = (async () => {
    for (let turn = 0; !stopping.signal.aborted; turn++) {
      await download(port, turn);
      const tide = 1 + Math.sin(performance.now() / 6000) / 3;
      await pause(MEAN_PAUSE_MS * tide * (0.5 + Math.random()), stopping.signal);
    }
  })();
  return () => {
    stopping.abort();
    return running;
  };
}
