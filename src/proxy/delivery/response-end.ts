import { BodyChannel } from "../../http/body.ts";
import type { UpstreamResponse } from "../../http/upstream.ts";

/** This much of a response is read whether or not its client keeps up. */
const READ_AHEAD_BYTES = 64 * 1024;
const SLOW_CLIENT_WAIT_MS = 100;

/**
 * Passes a body on, and says when the node is done with it: when it has ended, `ms` after the upload's end, or when
 * what holds it up is the client. Until then, giving up on the returned body does not cut the original short.
 * `ended` resolves to the error that broke the body, if one did.
 */
export function watchEnd(
  { body: original, uploaded }: UpstreamResponse,
  ms: number,
): { body: BodyChannel; ended?: Promise<Error | undefined> } {
  if (original.whole) return { body: original };
  const { promise: ended, resolve } = Promise.withResolvers<Error | undefined>();
  let isOver = false;
  let deadline: ReturnType<typeof setTimeout> | undefined;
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
  const giveUp = (): void => {
    isOverdue = true;
    if (isUnwanted) original.cancel();
    resolve(undefined);
  };
  void Promise.resolve(uploaded).then(() => {
    if (!isOver) deadline = setTimeout(giveUp, ms);
  });
  const finish = (error?: Error): void => {
    isOver = true;
    clearTimeout(deadline);
    clearTimeout(slowClient);
    if (error) body.fail(error);
    else body.end();
    resolve(error);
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
