import { messageOf } from "../base/errors.ts";
import { BodyChannel, type BodySource } from "./body.ts";

/** A short body then ends, and frees its place, even if nobody reads it. */
const READ_AHEAD_BYTES = 64 * 1024;

/** A web stream as a body, read only as fast as it is taken. */
export function channelOf(stream: ReadableStream<Uint8Array>): BodyChannel {
  const reader = stream.getReader();
  let reading = false;
  const channel: BodyChannel = new BodyChannel({
    resume: () => void pump(),
    cancel() {
      reader.cancel().catch(() => {});
    },
  });
  async function pump(): Promise<void> {
    if (reading) return;
    reading = true;
    try {
      for (let next = await reader.read(); !next.done; next = await reader.read()) {
        if (channel.write(next.value)) continue;
        reading = false;
        return;
      }
      channel.end();
    } catch (error) {
      channel.fail(new Error(messageOf(error)));
    }
  }
  return channel;
}

export interface StreamWatcher {
  /** Whether the reader is what holds things up, and not the source. */
  onPressure?(readerIsBehind: boolean): void;
  onOver?(): void;
}

/** A body as a web stream. `cut` breaks it, so that its reader cannot take the part for the whole. */
export function streamOf(
  source: BodySource,
  watcher: StreamWatcher,
): { stream: ReadableStream<Uint8Array>; cut(): void } {
  let controller!: ReadableStreamDefaultController<Uint8Array>;
  let over = false;
  const finish = (tell?: () => void): void => {
    if (over) return;
    over = true;
    source.cancel();
    tell?.();
    watcher.onOver?.();
  };
  const stream = new ReadableStream<Uint8Array>(
    {
      start(given) {
        controller = given;
      },
      pull() {
        if (over) return;
        watcher.onPressure?.(false);
        source.resume();
      },
      cancel: () => finish(),
    },
    { highWaterMark: READ_AHEAD_BYTES, size: (chunk) => chunk?.length ?? 0 },
  );
  source.pipe({
    write(chunk) {
      if (over || chunk.length === 0) return true;
      controller.enqueue(chunk);
      const hasRoom = (controller.desiredSize ?? 0) > 0;
      watcher.onPressure?.(!hasRoom);
      return hasRoom;
    },
    end: () => finish(() => controller.close()),
    fail: (error) => finish(() => controller.error(error)),
  });
  return { stream, cut: () => finish(() => controller.error(new Error("the request was abandoned"))) };
}
