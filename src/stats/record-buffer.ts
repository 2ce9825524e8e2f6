const MOST_RECORDS = 100_000;
const MOST_CHARACTERS = 64 * 1024 * 1024;

/** Records waiting for the stats receiver, oldest first. Those being sent still count against its bounds. */
export class RecordBuffer {
  private records: string[] = [];
  private start = 0;
  private characters = 0;
  /** Waiting or being sent. */
  held = 0;

  get waiting(): number {
    return this.records.length - this.start;
  }

  /** False when there is no room. */
  add(record: string): boolean {
    if (this.held >= MOST_RECORDS || this.characters + record.length > MOST_CHARACTERS) return false;
    this.records.push(record);
    this.held++;
    this.characters += record.length;
    return true;
  }

  take(most: number): string[] {
    const batch = this.records.slice(this.start, this.start + most);
    this.records.fill("", this.start, this.start + batch.length);
    this.start += batch.length;
    if (this.start * 2 >= this.records.length) {
      this.records = this.records.slice(this.start);
      this.start = 0;
    }
    return batch;
  }

  /** Sends a batch that was taken to the back of the line. */
  putBack(batch: readonly string[]): void {
    this.records.push(...batch);
  }

  /** Frees the room of a batch that was taken. */
  release(batch: readonly string[]): void {
    this.held -= batch.length;
    for (const record of batch) this.characters -= record.length;
  }
}
