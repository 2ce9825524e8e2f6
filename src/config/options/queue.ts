import { duration, integer, size, toggle } from "../kinds.ts";
import { queueRules } from "../queue-rules.ts";
import type { OptionGroup } from "./option.ts";

export const queue = {
  queue: { kind: queueRules, default: "POST,PUT,PATCH,DELETE", help: "What proxy mode may queue; none for nothing" },
  queueUpfront: { kind: toggle, default: "off", help: "Queue without trying a node first" },
  queuedStatus: { kind: integer(200, 599, "STATUS"), default: "202", help: "Status of the answer to a queued request" },
  maxQueue: { kind: integer(1, 1e10), default: "1000000", help: "Most entries in the queue" },
  maxQueueBytes: { kind: size(1, 2 ** 50, "1024TiB"), default: "2GiB", help: "Most bytes in the queue" },
  deliveryTimeout: {
    kind: duration(),
    otherwise: "60s, or --timeout if that is longer",
    help: "Wait for a node's response headers when delivering from the queue; 0 for no limit",
  },
  maxTries: {
    kind: integer(0, 1_000_000),
    default: "5",
    help: "Resets, time-outs, 502s and 504s from healthy nodes that make an entry a dead letter; 0 for no limit",
  },
  queueConcurrency: {
    kind: integer(1, 256),
    default: "1",
    help: "Deliveries in flight in proxy mode; past 1, only each path keeps its order",
  },
  queueMaxAge: { kind: duration(0, 3650), help: "In proxy mode, an older entry becomes a dead letter, undelivered" },
  reads: { kind: queueRules, help: "Requests that replicate mode treats as reads, such as POST /search" },
} as const satisfies OptionGroup;
