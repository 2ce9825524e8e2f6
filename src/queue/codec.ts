import type { NewEntry } from "./entry.ts";

type Head = Pick<NewEntry, "method" | "target" | "host" | "headers" | "isReplay"> & { hasBody: boolean };

/** Part of the stored format of every store: what a request has besides its body, as JSON. */
export function encodeHead({ method, target, host, headers, body, isReplay }: NewEntry): string {
  return JSON.stringify({ method, target, host, headers, hasBody: body !== undefined, isReplay } satisfies Head);
}

export function decodeHead(text: string): Head {
  return JSON.parse(text) as Head;
}

/** Part of the stored format: 52 bits, so that unrelated paths practically never wait for each other. */
export function hashPath(path: string): number {
  let low = 0x811c9dc5;
  let high = 0x9e3779b9;
  for (let index = 0; index < path.length; index++) {
    const code = path.charCodeAt(index);
    low = Math.imul(low ^ code, 0x01000193);
    high = Math.imul((high ^ (high >>> 15)) + code, 0x85ebca6b);
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0);
}
