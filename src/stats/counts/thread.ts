import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { FromThread, ThreadSettings, ToThread } from "./messages.ts";
import { HitUnpacker } from "./packing.ts";

/** Reach this module only by `import()`. That makes it a chunk of its own in the binary, which a Worker can start from. */
export const THREAD_URL = import.meta.url;

const TICK_MS = 500;

async function serve(port: MessagePort, settings: ThreadSettings): Promise<void> {
  const { CountsWriter } = await import("./writer.ts");
  const notify = (message: FromThread): void => port.postMessage(message);
  const writer = new CountsWriter(settings, notify);
  const unpacker = new HitUnpacker();
  const ticking = setInterval(() => writer.tick(), TICK_MS);
  port.on("message", (message: ToThread) => {
    if (message.type === "hits") {
      writer.add(message.day, unpacker.unpack(message.hits));
      notify({ type: "taken" });
    } else if (message.type === "query") {
      notify({ type: "answer", id: message.id, ...writer.read((store) => store.query(message.query)) });
    } else if (message.type === "episodes") {
      notify({
        type: "answer",
        id: message.id,
        ...writer.read((store) => store.figuresOf(message.episodes, Date.now())),
      });
    } else if (message.type === "agents") {
      writer.useAgents(message.lists);
    } else {
      clearInterval(ticking);
      writer.close();
      notify({ type: "closed" });
    }
  });
  writer.open();
}

if (parentPort && workerData?.counts) void serve(parentPort, workerData.counts);
