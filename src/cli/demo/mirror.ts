import { targetOf } from "../../http/url.ts";
import type { Runtime } from "../../runtime/contract.ts";

export const LOOPBACK = "127.0.0.1";

/** WAV files by path. */
export type Files = ReadonlyMap<string, Uint8Array<ArrayBuffer>>;

export interface Mirror {
  url: string;
  stop(): Promise<void>;
}

/** A single byte range. Any other Range header is ignored, as HTTP allows. */
function rangeOf(header: string | null, size: number): { start: number; end: number } | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? "") ?? [];
  if (!first) return last ? { start: Math.max(0, size - Number(last)), end: size } : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: last ? Math.min(size, Number(last) + 1) : size };
}

function answer(files: Files, request: Request): Response {
  if (request.method !== "GET" && request.method !== "HEAD") {
    return new Response(null, { status: 405, headers: { allow: "GET, HEAD" } });
  }
  const [path = ""] = targetOf(request.url).split("?");
  if (path === "/") return new Response([...files.keys()].map((name) => `${name}\n`).join(""));
  const file = files.get(path);
  if (!file) return new Response("Not found\n", { status: 404 });

  const headers = { "content-type": "audio/wav", "accept-ranges": "bytes" };
  const range = rangeOf(request.headers.get("range"), file.length);
  if (!range) return new Response(file, { headers });
  const { start, end } = range;
  if (start >= end) return new Response(null, { status: 416, headers: { "content-range": `bytes */${file.length}` } });
  return new Response(file.subarray(start, end), {
    status: 206,
    headers: { ...headers, "content-range": `bytes ${start}-${end - 1}/${file.length}` },
  });
}

export function startMirror(runtime: Runtime, files: Files): Mirror {
  const listener = runtime.listen({ host: LOOPBACK, port: 0, idleTimeout: 0 }, (request) => answer(files, request));
  return { url: `http://${LOOPBACK}:${listener.port}`, stop: () => listener.stop(0) };
}
