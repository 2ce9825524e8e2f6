const MOST_SMALL = 256;
const MOST_LARGE = 16;

type Read = () => Promise<void>;

/** Runs one read at a time. In each round the small files that wait go first, and then one large one, so neither starves. */
export class ReadQueue {
  private readonly small: Read[] = [];
  private readonly large: Read[] = [];
  private isRunning = false;
  isReadingLarge = false;

  /** False when too many wait. `read` must not reject. */
  add(read: Read, isLarge: boolean): boolean {
    const [waiting, most] = isLarge ? [this.large, MOST_LARGE] : [this.small, MOST_SMALL];
    if (waiting.length >= most) return false;
    waiting.push(read);
    if (!this.isRunning) void this.run();
    return true;
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.small.length + this.large.length > 0) {
      for (let left = this.small.length; left > 0; left--) await this.small.shift()?.();
      this.isReadingLarge = this.large.length > 0;
      await this.large.shift()?.();
      this.isReadingLarge = false;
    }
    this.isRunning = false;
  }
}
