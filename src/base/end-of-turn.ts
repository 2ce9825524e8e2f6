// Work costs less when it is done for many requests in a row than between their reads and writes: the code stays in the
// processor's cache, and answers that leave back to back wake their receiver once.

let end: Promise<void> | undefined;

/** Resolves once this turn of the event loop has handled all the input that was ready. */
export function endOfTurn(): Promise<void> {
  end ??= new Promise((resolve) => {
    setImmediate(() => {
      end = undefined;
      resolve();
    });
  });
  return end;
}

/** Gathers items, and hands them on at the end of the turn. It holds what one turn's requests add, and no more. */
export class TurnBatch<Item> {
  private items: Item[] = [];

  constructor(private readonly handle: (item: Item) => void) {}

  add(item: Item): void {
    if (this.items.push(item) === 1) void endOfTurn().then(() => this.flush());
  }

  flush(): void {
    const { items } = this;
    this.items = [];
    for (const item of items) this.handle(item);
  }
}
