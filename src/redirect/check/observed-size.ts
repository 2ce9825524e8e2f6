/** The size that a source last gave for a file, and when it first and last gave that size. */
export interface ObservedSize {
  bytes: number;
  firstAt: number;
  lastAt: number;
}

export function observe(
  before: ObservedSize | undefined,
  bytes: number | undefined,
  now: number,
): ObservedSize | undefined {
  if (bytes === undefined) return undefined;
  return { bytes, firstAt: before?.bytes === bytes ? before.firstAt : now, lastAt: now };
}
