import { OperatorError } from "../base/errors.ts";
import { printable } from "../base/log.ts";

const MOST_LINES = 100;

export class ConfigError extends OperatorError {
  constructor(readonly problems: string[]) {
    super(problems.join("\n"));
  }
}

function record(lines: Set<string>, where: string, message: string): void {
  if (lines.size < MOST_LINES) lines.add(printable(where ? `${where}: ${message}` : message));
  else lines.add("… and more");
}

/** Gathers what is wrong, so that the operator hears all of it at once. */
export class Report {
  private readonly errorLines = new Set<string>();
  private readonly warningLines = new Set<string>();

  get warnings(): string[] {
    return [...this.warningLines];
  }

  get failed(): boolean {
    return this.errorLines.size > 0;
  }

  error(where: string, message: string): void {
    record(this.errorLines, where, message);
  }

  warn(where: string, message: string): void {
    record(this.warningLines, where, message);
  }

  /** A hint takes a search, which a file of thousands of unknown keys is spared. */
  unknown(where: string, hint: () => string): void {
    if (this.warningLines.size <= MOST_LINES) this.warn(where, `unknown, and ignored${hint()}`);
  }

  /** Warnings go along, since a misspelt key is often why something is missing. */
  throwIfFailed(): void {
    if (this.failed) throw new ConfigError([...this.errorLines, ...this.warnings.map((line) => `warning: ${line}`)]);
  }
}

/** The edit distance, with a swap of neighbours counting as one edit. */
function distance(a: string, b: string): number {
  const rows = Array.from({ length: a.length + 1 }, (_, i) => Array.from({ length: b.length + 1 }, (_, j) => i + j));
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Number.POSITIVE_INFINITY;
  for (const [i, row] of rows.entries()) {
    for (let j = 1; i > 0 && j <= b.length; j++) {
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : Number.POSITIVE_INFINITY;
      row[j] = Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]), swap);
    }
  }
  return at(a.length, b.length);
}

export function nearestTo(name: string, known: Iterable<string>): string | undefined {
  let nearest: string | undefined;
  let limit = Math.min(3, Math.ceil(name.length / 3));
  for (const candidate of known) {
    if (Math.abs(candidate.length - name.length) > limit) continue;
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits > limit) continue;
    nearest = candidate;
    limit = edits - 1;
  }
  return nearest;
}

/** `; did you mean x?`, or nothing when no known name is near. */
export function suggestion(name: string, known: Iterable<string>): string {
  const nearest = nearestTo(name, known);
  return nearest === undefined ? "" : `; did you mean ${nearest}?`;
}
