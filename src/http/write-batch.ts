let writes: (() => void)[] = [];

function flush(): void {
  const due = writes;
  writes = [];
  for (const write of due) write();
}

/**
 * Puts a write off until every socket that is ready has been read. Sent back to back, writes find the kernel's code in
 * the processor's cache and their reader awake. Only for a whole message, since later writes would overtake it.
 */
export function writeInBatch(write: () => void): void {
  if (writes.push(write) === 1) setImmediate(flush);
}
