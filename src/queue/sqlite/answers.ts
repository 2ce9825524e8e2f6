import type { Statements } from "../../base/statements.ts";
import type { NodeAnswer } from "../entry.ts";

/** Part of the stored format: an answer as it is kept in its consumer's cursor. The flags are 0 or 1. */
export type PackedAnswer = [seq: number, status: number, accepted: number, repeated: number, heard: number];

const MOST_IN_CURSORS = 32;

interface Recent {
  consumer: string;
  packed: PackedAnswer;
}

function unpack(consumer: string, [, status, accepted, repeated, heard]: PackedAnswer): NodeAnswer {
  return { consumer, status, isAccepted: accepted === 1, isRepeat: repeated === 1, wasHeard: heard === 1 };
}

/**
 * How each replica answered each entry. An answer matters only until every node is past its entry, which as a rule is
 * moments later. So the newest ride in their consumers' cursors, whose page each delivery writes anyway, and reach the
 * table only when some node falls behind.
 */
export class Answers {
  private recent: Recent[] = [];
  /** The highest `seq` in the table. While the nodes keep in step, every entry is past it, and so needs no query. */
  private lastInTable: number;

  constructor(private readonly sql: Statements) {
    this.lastInTable = sql.get<{ seq: number | null }>("SELECT max(seq) AS seq FROM answers")?.seq ?? 0;
  }

  to(seq: number): NodeAnswer[] {
    const answers = seq > this.lastInTable ? [] : this.inTable(seq);
    for (const { consumer, packed } of this.recent) if (packed[0] === seq) answers.push(unpack(consumer, packed));
    return answers;
  }

  /** A consumer's first answer stands. It is stored with that consumer's next move. */
  add(seq: number, answer: NodeAnswer): NodeAnswer[] {
    const answers = this.to(seq);
    const { consumer, status, isAccepted, isRepeat, wasHeard } = answer;
    if (answers.some((earlier) => earlier.consumer === consumer)) return answers;
    this.recent.push({ consumer, packed: [seq, status, Number(isAccepted), Number(isRepeat), Number(wasHeard)] });
    answers.push(answer);
    return answers;
  }

  /** Takes in what a cursor held at start-up. */
  restore(consumer: string, answers: readonly PackedAnswer[]): void {
    for (const packed of answers) this.add(packed[0], unpack(consumer, packed));
  }

  /** What must be stored in a consumer's cursor. */
  recentOf(consumer: string): PackedAnswer[] | undefined {
    const own = this.recent.filter((answer) => answer.consumer === consumer);
    return own.length > 0 ? own.map(({ packed }) => packed) : undefined;
  }

  /** Call it before cursors are written. Every consumer is past `slowest`. */
  prune(slowest: number): void {
    this.recent = this.recent.filter(({ packed }) => packed[0] > slowest);
    if (this.recent.length > MOST_IN_CURSORS) this.moveToTable();
  }

  moveToTable(): void {
    const { sql, recent } = this;
    if (recent.length === 0) return;
    sql.transaction(() => {
      for (const { consumer, packed } of recent) {
        const [seq, ...rest] = packed;
        sql.run("INSERT OR IGNORE INTO answers VALUES (?, ?, ?, ?, ?, ?)", seq, consumer, ...rest);
      }
    });
    this.lastInTable = Math.max(this.lastInTable, ...recent.map(({ packed }) => packed[0]));
    this.recent = [];
  }

  private inTable(seq: number): NodeAnswer[] {
    type Row = { consumer: string } & Record<"status" | "accepted" | "repeated" | "heard", number>;
    const rows = this.sql.all<Row>("SELECT * FROM answers WHERE seq = ?", seq);
    return rows.map((row) => unpack(row.consumer, [seq, row.status, row.accepted, row.repeated, row.heard]));
  }
}
