const MOST_RECORDS = 100_000;
const MOST_CHARACTERS = 64 * 1024 * 1024;

interface Minute {
  /** Numbered as they come, so that they stay in order when the clock is set back. */
  number: number;
  records: string[];
  taken: number;
}

/** Records waiting for the stats receiver, oldest first, by minute. Those being sent still count against its bounds. */
export class RecordBuffer {
  private readonly minutes: Minute[] = [];
  private latest = { clockMinute: Number.NaN, number: 0 };
  private characters = 0;
  /** Not yet taken. */
  waiting = 0;
  /** Waiting or being sent. */
  held = 0;

  /** The number of the oldest waiting record's minute. */
  get nextMinute(): number | undefined {
    return this.minutes[0]?.number;
  }

  /** False when there is no room. `clockMinute` is the minute of the record's `ts`. */
  add(record: string, clockMinute: number): boolean {
    if (this.held >= MOST_RECORDS || this.characters + record.length > MOST_CHARACTERS) return false;
    if (clockMinute !== this.latest.clockMinute) this.latest = { clockMinute, number: this.latest.number + 1 };
    const last = this.minutes.at(-1);
    if (last?.number === this.latest.number) last.records.push(record);
    else this.minutes.push({ number: this.latest.number, records: [record], taken: 0 });
    this.waiting++;
    this.held++;
    this.characters += record.length;
    return true;
  }

  /** The oldest records, all of one minute. */
  take(most: number): string[] {
    const [minute] = this.minutes;
    if (!minute) return [];
    const batch = minute.records.slice(minute.taken, minute.taken + most);
    minute.records.fill("", minute.taken, minute.taken + batch.length);
    minute.taken += batch.length;
    this.waiting -= batch.length;
    if (minute.taken * 2 >= minute.records.length) {
      minute.records = minute.records.slice(minute.taken);
      minute.taken = 0;
    }
    if (minute.records.length === 0) this.minutes.shift();
    return batch;
  }

  /** Frees the room of a batch that was taken. */
  release(batch: readonly string[]): void {
    this.held -= batch.length;
    for (const record of batch) this.characters -= record.length;
  }
}
