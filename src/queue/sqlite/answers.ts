import type { Statements } from "../../base/statements.ts";
import type { NodeAnswer } from "../entry.ts";

interface AnswerRow {
  consumer: string;
  status: number;
  accepted: number;
  repeated: number;
  heard: number;
}

/** How each replica answered each entry. An answer is written with the next move of a cursor, which saves a commit. */
export class Answers {
  private unwritten: { seq: number; answer: NodeAnswer }[] = [];
  /** The highest `seq` in the table. The first node to answer an entry is past it, and so needs no query. */
  private lastWritten: number;

  constructor(private readonly sql: Statements) {
    this.lastWritten = sql.get<{ seq: number | null }>("SELECT max(seq) AS seq FROM answers")?.seq ?? 0;
  }

  to(seq: number): NodeAnswer[] {
    const rows = seq > this.lastWritten ? [] : this.sql.all<AnswerRow>("SELECT * FROM answers WHERE seq = ?", seq);
    const answers = rows.map(({ consumer, status, accepted, repeated, heard }) => ({
      consumer,
      status,
      isAccepted: accepted === 1,
      isRepeat: repeated === 1,
      wasHeard: heard === 1,
    }));
    for (const pending of this.unwritten) if (pending.seq === seq) answers.push(pending.answer);
    return answers;
  }

  /** A consumer's first answer stands. */
  add(seq: number, answer: NodeAnswer): NodeAnswer[] {
    const earlier = this.to(seq);
    if (earlier.some(({ consumer }) => consumer === answer.consumer)) return earlier;
    this.unwritten.push({ seq, answer });
    return [...earlier, answer];
  }

  /** Runs `work` in a transaction that also stores the new answers. */
  commitWith(work: () => void): void {
    this.sql.transaction(() => {
      for (const { seq, answer } of this.unwritten) {
        const flags = [answer.isAccepted, answer.isRepeat, answer.wasHeard].map(Number);
        this.sql.run(
          "INSERT OR IGNORE INTO answers VALUES (?, ?, ?, ?, ?, ?)",
          seq,
          answer.consumer,
          answer.status,
          ...flags,
        );
        this.lastWritten = Math.max(this.lastWritten, seq);
      }
      work();
    });
    this.unwritten = [];
  }
}
