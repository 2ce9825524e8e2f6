// Instances that share nothing must agree on a sticky client's mirror, so these must never change between releases.

/** FNV-1a, 32 bits. */
export function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return scramble(hash);
}

function scramble(value: number): number {
  const first = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return second ^ (second >>> 16);
}

/** A number in (0, 1) that is fixed for a pair of hashes, and looks uniform across pairs. */
export function pairFraction(a: number, b: number): number {
  return ((scramble(a ^ b) >>> 0) + 0.5) / 2 ** 32;
}
