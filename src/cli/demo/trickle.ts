import { get } from "node:http";
import { pause } from "../../base/time.ts";
import { APPS, weighted } from "./listeners.ts";
import { LOOPBACK } from "./mirror.ts";
import { EPISODE, LAST_NUMBER, OLD_EPISODE, pathOf } from "./show.ts";

const MEAN_PAUSE_MS = 100;
const DEADLINE_MS = 5000;
/** It has no factor in common with the number of paths, so each has its turn. */
const STRIDE = 7;

const PATHS = weighted({ [pathOf(LAST_NUMBER)]: 17, [pathOf(LAST_NUMBER - 1)]: 8, [EPISODE]: 4, [OLD_EPISODE]: 1 });

function download(port: number, turn: number): Promise<unknown> {
  // Not by chance, which would sometimes open the demo with a warning of a high failback rate.
  const path = PATHS[(turn * STRIDE) % PATHS.length];
  const signal = AbortSignal.timeout(DEADLINE_MS);
  // With one address and a few agents, most requests are repeats, so today's downloads stay in scale with the history.
  const headers = { "user-agent": APPS[Math.floor(Math.random() * APPS.length)] };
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
