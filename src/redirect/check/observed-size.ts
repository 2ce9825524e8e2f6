/** The size that a source last told for a file, with the clock's times of its first and latest telling. */
export interface Told {
  size: number;
  first: number;
  latest: number;
}

export function toldAgain(before: Told | undefined, size: number | undefined, now: number): Told | undefined {
  return size === undefined ? undefined : { size, first: before?.size === size ? before.first : now, latest: now };
}

/**
 * Whether a copy of another size is still wrong by the last word of a reference that is now silent. The file may have
 * changed since, so that word needs support. `others` are the last sizes of the other serving mirrors.
 */
export function isStillWrong(copy: Told, original: Told, others: (number | undefined)[]): boolean {
  if (copy.size < original.size && others.includes(original.size)) return true;
  const allAgree = others.length > 0 && others.every((size) => size === copy.size);
  return copy.first <= original.latest && !allAgree;
}
