import { headerList } from "../header-list.ts";
import { duration, integer, oneOf, size, toggle } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

/** With the local queue a larger body goes to a file, since SQLite writes a blob in one go, on the serving thread. */
export const LARGEST_INLINE_BODY = 256 * 1024;

export const proxy = {
  policy: {
    kind: oneOf("random", "round-robin", "priority"),
    default: "random",
    help: "How a node is chosen: by weight and recent errors, in turn, or the best first",
    perService: true,
  },
  byPriority: { kind: toggle, default: "on", help: "Off ignores the nodes' priorities", perService: true },
  hostHeader: {
    kind: oneOf("node", "client"),
    otherwise: "node; client in replicate mode",
    help: "Whose Host header a node gets",
  },
  rewriteLocation: {
    kind: toggle,
    default: "on",
    help: "Map a node's own URL to the public one in Location and Content-Location, and back in Destination",
  },
  responseHeaders: { kind: headerList, help: "Headers to set on every response, as Name: value|Name: value" },
  retry: {
    kind: oneOf("safe", "all"),
    default: "safe",
    help: "all also repeats a POST or PATCH that may have arrived",
  },
  retryGap: { kind: duration(), default: "0", help: "Pause before a request goes to the next node" },
  maxConcurrent: { kind: integer(1, 1_000_000), default: "2048", help: "Requests in flight; more get 429" },
  maxBody: {
    kind: size(0, 2 ** 40, "1TiB"),
    default: "16MiB",
    help: "Largest request body that is kept for a retry or queued",
  },
  maxBuffered: {
    kind: size(0, 2 ** 40, "1TiB"),
    default: "128MiB",
    help: "Memory for all request bodies being kept, together; large ones go to --data",
  },
  answers: {
    kind: oneOf("waypost", "serviceq"),
    default: "waypost",
    help: "serviceq adds sq_msg to Waypost's own answers, and says 503 when every node failed",
  },
} as const satisfies OptionGroup;
