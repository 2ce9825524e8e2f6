import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { Notice, Order, ThreadSettings } from "./messages.ts";

/** Reach this module only by `import()`. That makes it a chunk of its own in the binary, which a Worker can start from. */
export const THREAD_URL = import.meta.url;

const TICK = 500;

async function serve(port: MessagePort, settings: ThreadSettings): Promise<void> {
  const { Ledger } = await import("./ledger.ts");
  const tell = (notice: Notice): void => port.postMessage(notice);
  const ledger = new Ledger(settings, tell);
  const ticking = setInterval(() => ledger.tick(), TICK);
  port.on("message", (order: Order) => {
    if (order.type === "hits") {
      ledger.take(order.day, JSON.parse(order.parcel));
      tell({ type: "taken" });
    } else if (order.type === "query") {
      tell({ type: "answer", id: order.id, ...ledger.query(order.query) });
    } else {
      clearInterval(ticking);
      ledger.close();
      tell({ type: "closed" });
    }
  });
  ledger.open();
}

if (parentPort && workerData?.counts) void serve(parentPort, workerData.counts);
