import { mayQueue as matchesRules, type QueueRule } from "../../config/queue-rules.ts";
import { resourceOf } from "../../http/url.ts";
import { kindOf } from "../../queue/entry.ts";

/** A `lock` changes state, but each node would make a token of its own, so it cannot be replicated. */
export function roleOf(method: string, target: string, reads: readonly QueueRule[]): "read" | "write" | "lock" {
  if (method === "LOCK" || method === "UNLOCK") return "lock";
  return kindOf(method) === "get" || (reads.length > 0 && matchesRules(reads, method, resourceOf(target)))
    ? "read"
    : "write";
}
