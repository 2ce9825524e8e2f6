import { closeSync, openSync, readdirSync, readlinkSync } from "node:fs";

const DESCRIPTORS = "/proc/self/fd";

export interface ListeningSocket {
  /** Stops accepting without telling the server that owns the socket, so that it keeps serving its open connections. */
  close(): void;
}

function orNothing<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Descriptors, by the `socket:[inode]` that each refers to. */
function openSockets(): Map<string, number> {
  const sockets = new Map<string, number>();
  for (const name of orNothing(() => readdirSync(DESCRIPTORS)) ?? []) {
    const link = orNothing(() => readlinkSync(`${DESCRIPTORS}/${name}`));
    if (link?.startsWith("socket:")) sockets.set(link, Number(name));
  }
  return sockets;
}

/**
 * Closes a descriptor, and opens /dev/null under the same number. The server closes that number again when it stops, and
 * would cut a client's connection if one had been given the number meanwhile.
 */
function closeAndHold(descriptor: number): void {
  closeSync(descriptor);
  const spares: number[] = [];
  // Each open takes the lowest free number.
  for (;;) {
    const next = orNothing(() => openSync("/dev/null", "r"));
    if (next !== undefined && next !== descriptor) spares.push(next);
    if (next === undefined || next >= descriptor) break;
  }
  for (const spare of spares) closeSync(spare);
}

/**
 * Call this just before a server starts to listen, and its result just after, with no `await` between. That gives the
 * server's socket, or nothing where there is no /proc or it cannot be told for certain.
 */
export function watchNewSockets(): () => ListeningSocket | undefined {
  const before = openSockets();
  return () => {
    const [link, ...others] = [...openSockets().keys()].filter((socket) => !before.has(socket));
    if (link === undefined || others.length > 0) return undefined;
    return {
      close() {
        const descriptor = openSockets().get(link);
        if (descriptor !== undefined) closeAndHold(descriptor);
      },
    };
  };
}
