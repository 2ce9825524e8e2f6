/**
 * Shares a read among concurrent callers, none of whom gets a result that was asked for before it called:
 * whoever comes while one read is out joins the next.
 */
export function freshly<Result>(read: () => Promise<Result>): () => Promise<Result> {
  let current: Promise<unknown> = Promise.resolve();
  let next: Promise<Result> | undefined;
  return () => {
    next ??= current.then(() => {
      const result = read();
      next = undefined;
      current = result.catch(() => {});
      return result;
    });
    return next;
  };
}
