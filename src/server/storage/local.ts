import type { Log } from "../../base/log.ts";
import { dataFolder, type Live } from "../../config/config.ts";
import { FileChanges, MemoryChanges } from "../../pool/change-stores.ts";
import type { Storage } from "./storage.ts";

export function folderStorage(live: Live, log: Log): Storage {
  const { data, mode } = live.current;
  const folder = dataFolder(live.current);
  return {
    changes: data === undefined && mode === "redirect" ? new MemoryChanges() : new FileChanges(folder),
    async openQueue() {
      const { SqliteLog } = await import("../../queue/sqlite/store.ts");
      return SqliteLog.open(folder, () => live.current, log);
    },
    openPeers: async () => new (await import("../../proxy/replicate/peers.ts")).NoPeers(),
    metrics: () => [],
    async close() {},
  };
}
