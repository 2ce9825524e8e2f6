import { headerPairs, headerText } from "../http/headers.ts";
import type { DeadLetter, EntrySummary } from "../queue/entry.ts";
import type { Divergence } from "../queue/position.ts";

const SECRET_NAME = /auth|cookie|token|secret|key|passw|session|signature|credential|jwt|^sig$|^code$/i;
const HIDDEN = "***";

export interface EntryView {
  id: string;
  method: string;
  target: string;
  headers: Record<string, string>;
  bytes: number;
  accepted_at: string;
}

export interface DeadLetterView extends EntryView {
  reason: string;
  died_at: string;
  consumer: string | null;
  status: number | null;
  /** It may be dropped to make room for newer ones. */
  expendable: boolean;
}

/** The write that showed a divergence, with what this node and the others answered. */
export interface DivergenceView {
  id: string;
  method: string;
  path: string;
  status: number;
  other_status: number;
  since: string;
}

function hideQuerySecrets(url: string): string {
  return url.replace(/([?&;])([^=&;?]{1,100})=[^&;]*/g, (pair, lead: string, name: string) =>
    SECRET_NAME.test(name) ? `${lead}${name}=${HIDDEN}` : pair,
  );
}

/** Bodies are never shown, nor the value of a header or query parameter whose name suggests a secret. */
export function viewEntry({ id, method, target, headers, bytes, at }: EntrySummary): EntryView {
  const shown = new Map<string, string>();
  for (const [written, raw] of headerPairs(headers)) {
    const name = written.toLowerCase();
    const isSecret = SECRET_NAME.test(name) && name !== "idempotency-key";
    const value = isSecret ? HIDDEN : hideQuerySecrets(headerText(raw));
    shown.set(name, shown.has(name) ? `${shown.get(name)}, ${value}` : value);
  }
  const accepted_at = new Date(at).toISOString();
  return { id, method, target: hideQuerySecrets(target), headers: Object.fromEntries(shown), bytes, accepted_at };
}

export function viewDeadLetter(letter: DeadLetter): DeadLetterView {
  const { reason, diedAt, consumer = null, status = null, isExpendable: expendable = false } = letter;
  return { ...viewEntry(letter), reason, died_at: new Date(diedAt).toISOString(), consumer, status, expendable };
}

export function viewDivergence(divergence: Divergence | undefined): DivergenceView | null {
  if (!divergence) return null;
  const { id, method, path, status, other, at } = divergence;
  return { id, method, path, status, other_status: other, since: new Date(at).toISOString() };
}
