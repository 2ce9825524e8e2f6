/** From one `seq` to another, both included. */
export type Range = [first: number, last: number];

/** The write that showed that a replica's data differs from the others'. */
export interface Divergence {
  seq: number;
  id: string;
  method: string;
  path: string;
  /** What this node answered, and what the others did. */
  status: number;
  other: number;
  /** In Unix ms. */
  at: number;
}

/** What is stored beside a consumer's place, so that it outlasts a restart and every instance sees it. */
export interface Flags {
  divergence?: Divergence | undefined;
  /** Where the node was when the operator cleared its divergence. Its answers up to there cannot mark it again. */
  resumedAt?: number | undefined;
  /** Dead letters that it made, with no client told, since a write was last accepted. */
  deadInARow?: number | undefined;
  /** Its node may have got the entry after `seq`, whose next delivery would then be a repeat. */
  mayHaveHead?: boolean | undefined;
}

/** Part of the stored format of every store: how far a consumer has come. */
export interface Position extends Flags {
  /** Entries up to this one were there before the consumer, and are not for it. */
  start: number;
  /** It is done with every entry up to this one. */
  seq: number;
  /** Later entries that it is done with, in order, and with a gap before each range. */
  done?: Range[] | undefined;
  /** The names that it had before its node moved, newest first, under which its answers may still be stored. */
  formerly?: string[] | undefined;
}

const MOST_FORMER_NAMES = 4;

/** The position that a consumer takes over from the one called `name`. */
export function inherited(position: Position, name: string): Position {
  return { ...position, formerly: [name, ...(position.formerly ?? [])].slice(0, MOST_FORMER_NAMES) };
}

export function currentName(positions: ReadonlyMap<string, Position>, name: string): string {
  return positions.has(name)
    ? name
    : ([...positions].find(([, { formerly }]) => formerly?.includes(name))?.[0] ?? name);
}

/** The first entry from `seq` on that the consumer is not done with. */
export function firstUnfinished(position: Position, seq = 0): number {
  if (seq <= position.seq) return position.seq + 1;
  const range = position.done?.find(([, last]) => last >= seq);
  return range && range[0] <= seq ? range[1] + 1 : seq;
}

export function isDone(position: Position, seq: number): boolean {
  return firstUnfinished(position, seq) !== seq;
}

/** The position once the consumer is also done with `ranges`. */
export function finish<Kind extends Position>(position: Kind, ranges: readonly Range[]): Kind {
  const [only] = ranges;
  if (only && ranges.length === 1 && !position.done && only[0] === position.seq + 1)
    return { ...position, seq: only[1] };
  let { seq } = position;
  const done: Range[] = [];
  for (const [first, last] of [...(position.done ?? []), ...ranges].sort(([a], [b]) => a - b)) {
    const previous = done.at(-1);
    if (first <= seq + 1) seq = Math.max(seq, last);
    else if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else done.push([first, last]);
  }
  return { ...position, seq, done: done.length > 0 ? done : undefined };
}

/** How many entries past `after` the consumer has finished out of turn. */
export function countDone({ done = [] }: Position, after = 0): number {
  return done.reduce((count, [first, last]) => count + Math.max(0, last - Math.max(first - 1, after)), 0);
}

/** The first entry from `seq` on that some consumer waits for; infinite with no consumer. */
export function firstAwaited(positions: ReadonlyMap<string, Position>, seq = 0): number {
  return Math.min(...[...positions.values()].map((position) => firstUnfinished(position, seq)));
}

/** From this `deadStreak` on, the nodes count as sick. */
export const DEAD_IN_A_ROW_WHEN_SICK = 3;

/** The dead letters that no client heard of since any node last accepted a write. */
export function deadStreak(positions: Iterable<Position>): number {
  let length = 0;
  for (const { deadInARow = 0 } of positions) length += deadInARow;
  return length;
}
