let requests: (() => void)[] = [];
let responses: (() => void)[] = [];

/** Requests go first, so that the nodes are at work while the clients are answered. */
function flush(): void {
  const due = [requests, responses];
  requests = [];
  responses = [];
  for (const writes of due) for (const write of writes) write();
}

/**
 * Defers a write to the end of this turn of the event loop: writes sent back to back cost less CPU and fewer wake-ups
 * of the peer. Only for a whole message, since a later direct write would overtake it.
 */
export function writeInBatch(write: () => void, kind: "request" | "response" = "request"): void {
  if (requests.length + responses.length === 0) setImmediate(flush);
  (kind === "request" ? requests : responses).push(write);
}
