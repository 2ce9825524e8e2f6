/** Milliseconds on a clock that never steps back. */
export type Clock = () => number;

/** Uniform in [0, 1). */
export type Random = () => number;

export const monotonicClock: Clock = () => performance.now();

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const timer = setTimeout(finish, ms);
    signal?.addEventListener("abort", finish);
  });
}

/** Waits for `work`, but for no longer than `ms`, and only until `signal` aborts. */
export function finishWithin(ms: number, work: Promise<unknown>, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const timer = setTimeout(finish, signal?.aborted ? 0 : ms);
    signal?.addEventListener("abort", finish);
    work.catch(reject).then(finish);
  });
}

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 10_000;
const LONGEST_RETRY_AFTER_MS = 3_600_000;

/** The wait after the given number of failures in a row: doubling from 100 ms to 10 s, with jitter. */
export function backoff(failures: number, random: Random): number {
  const ceiling = Math.min(FIRST_BACKOFF_MS * 2 ** failures, LONGEST_BACKOFF_MS);
  return Math.max(FIRST_BACKOFF_MS, (ceiling * (1 + random())) / 2);
}

/** The wait that a Retry-After header asks for, up to `longest`; 0 when it is absent or unreadable. */
export function retryAfter(header: string | undefined, wallTime: number, longest = LONGEST_RETRY_AFTER_MS): number {
  if (header === undefined) return 0;
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - wallTime;
  return wait > 0 ? Math.min(wait, longest) : 0;
}
