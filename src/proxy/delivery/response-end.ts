import { BodyChannel } from "../../http/body.ts";

/** This much of a response is read whether or not its client keeps up. */
const READ_AHEAD_BYTES = 64 * 1024;
const SLOW_CLIENT_WAIT_MS = 100;

/**
 * Passes a body on, and says when the node is done with it: when it has ended, when `ms` have passed, or when what
 * holds it up is the client. Until then, giving up on the returned body does not cut the original short.
 */
export function watchEnd(original: BodyChannel, ms: number): { body: BodyChannel; ended?: Promise<void> } {
  if (original.whole) return { body: original };
  const { promise: ended, resolve } = Promise.withResolvers<void>();
  let bytes = 0;
  let isUnwanted = false;
  let isOverdue = false;
  let slowClient: ReturnType<typeof setTimeout> | undefined;
  const body = new BodyChannel({
    resume: () => original.resume(),
    cancel() {
      isUnwanted = true;
      clearTimeout(slowClient);
      if (isOverdue) original.cancel();
      else original.resume();
    },
  });
  const deadline = setTimeout(() => {
    isOverdue = true;
    if (isUnwanted) original.cancel();
    resolve();
  }, ms);
  const finish = (error?: Error): void => {
    clearTimeout(deadline);
    clearTimeout(slowClient);
    if (error) body.fail(error);
    else body.end();
    resolve();
  };
  const write = (chunk: Uint8Array): boolean => {
    bytes += chunk.length;
    if (body.write(chunk) || isUnwanted || bytes <= READ_AHEAD_BYTES) return true;
    slowClient ??= setTimeout(resolve, SLOW_CLIENT_WAIT_MS);
    return false;
  };
  original.pipe({ write, end: finish, fail: finish });
  return { body, ended };
}
