import { describe, test } from "bun:test";
import { folder } from "./cleanup.ts";
import { startNats } from "./nats.ts";
import { testWith } from "./programs.ts";

/** Declares a suite once for each store. `storeArgs` makes an empty store, and gives the flags that name it. */
export function onEachStore(suite) {
  describe("on SQLite", () => suite(test, async () => ["--data", folder()]));
  describe("on JetStream", () => suite(testWith("nats-server"), async () => ["--nats", (await startNats()).url]));
}
