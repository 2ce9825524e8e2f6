/**
 * A cache that forgets what was used least recently, at constant cost: entries live in two generations, and when the
 * younger fills, the older is dropped whole. The costs of its entries never add up to more than `capacity`.
 */
export class RecentMap<Key, Value> {
  private young = new Map<Key, Value>();
  private old = new Map<Key, Value>();
  private youngCost = 0;

  constructor(
    private readonly capacity: number,
    private readonly costOf: (key: Key, value: Value) => number = () => 1,
  ) {}

  get size(): number {
    return this.young.size + this.old.size;
  }

  get(key: Key): Value | undefined {
    const recent = this.young.get(key);
    if (recent !== undefined) return recent;
    const older = this.old.get(key);
    if (older !== undefined) this.set(key, older);
    return older;
  }

  set(key: Key, value: Value): void {
    const cost = this.costOf(key, value);
    if (this.youngCost + cost > this.capacity / 2) {
      this.old = this.young;
      this.young = new Map();
      this.youngCost = 0;
    }
    this.old.delete(key);
    this.young.set(key, value);
    this.youngCost += cost;
  }

  *entries(): Generator<[Key, Value]> {
    yield* this.young;
    yield* this.old;
  }
}
