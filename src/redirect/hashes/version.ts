import { headerValue, type RawHeaders } from "../../http/headers.ts";

/** What a server's headers tell of which version of a file it has. */
export interface Validators {
  etag: string | undefined;
  /** In Unix ms. */
  modifiedAt: number | undefined;
  /** Whether any change of the file would change them. */
  areStrong: boolean;
}

/** A file as the reference has it at one moment. */
export interface Version extends Validators {
  /** As the reference spells it. */
  target: string;
  size: number;
}

function timeIn(headers: RawHeaders, name: string): number | undefined {
  const time = Date.parse(headerValue(headers, name) ?? "");
  return Number.isNaN(time) ? undefined : time;
}

export function validatorsIn(headers: RawHeaders, now: number): Validators {
  const etag = headerValue(headers, "etag");
  const modifiedAt = timeIn(headers, "last-modified");
  if (modifiedAt === undefined) return { etag, modifiedAt, areStrong: etag !== undefined && !etag.startsWith("W/") };
  // Last-Modified counts whole seconds, and so does nginx's ETag, so a file written this second can change unseen.
  return { etag, modifiedAt, areStrong: Math.abs((timeIn(headers, "date") ?? now) - modifiedAt) >= 1000 };
}

/** Some servers send a validator with GET and not with HEAD, so only one that both answers have can differ. */
export function contradicts(expected: Validators, found: Validators): boolean {
  const differ = (name: "etag" | "modifiedAt"): boolean =>
    expected[name] !== undefined && found[name] !== undefined && expected[name] !== found[name];
  return expected.areStrong && (differ("etag") || differ("modifiedAt"));
}

/** One spelling for each file, or `/a`, `//a`, `/./a` and `/%61` would each be read. */
export function canonicalPath(path: string): string {
  const respell = (escaped: string): string => {
    const character = String.fromCharCode(Number.parseInt(escaped.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : escaped.toUpperCase();
  };
  return path.replace(/%[\da-f]{2}/gi, respell).replace(/\/(?:\.?\/)+/g, "/");
}
