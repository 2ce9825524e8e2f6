import { integer, size, toggle } from "../kinds.ts";
import { queueRules } from "../queue-rules.ts";
import type { OptionGroup } from "./option.ts";

export const queue = {
  queue: { kind: queueRules, default: "POST,PUT,PATCH,DELETE", help: "What proxy mode may queue; none for nothing" },
  queueUpfront: { kind: toggle, default: "off", help: "Queue without trying a node first" },
  queuedStatus: { kind: integer(200, 599, "STATUS"), default: "202", help: "Status of the answer to a queued request" },
  maxQueue: { kind: integer(1, 1e10), default: "1000000", help: "Most entries in the queue" },
  maxQueueBytes: { kind: size(1, 2 ** 50, "1024TiB"), default: "2GiB", help: "Most bytes in the queue" },
} as const satisfies OptionGroup;
