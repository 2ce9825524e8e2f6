let writes: (() => void)[] = [];

function flush(): void {
  const due = writes;
  writes = [];
  for (const write of due) write();
}

/**
 * Defers a write to the end of this turn of the event loop: writes sent back to back cost less CPU and fewer wake-ups
 * of the peer. Only for a whole message, since a later direct write would overtake it.
 */
export function writeInBatch(write: () => void): void {
  if (writes.push(write) === 1) setImmediate(flush);
}
