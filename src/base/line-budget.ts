/** Returns a test that passes `most` times a minute, for log lines that each matter but could come in floods. */
export function linesPerMinute(most: number): () => boolean {
  let minute = 0;
  let lines = 0;
  return () => {
    const now = Math.floor(performance.now() / 60_000);
    lines = now === minute ? lines + 1 : 1;
    minute = now;
    return lines <= most;
  };
}
