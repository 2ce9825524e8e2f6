import { Buffer } from "node:buffer";
import { hasParentSegment, pathOf } from "../../http/url.ts";

// A target is what follows a node's base URL: empty, or a path with exactly one leading slash, then perhaps a query.
// It is ASCII, and cannot lead off the base URL. The functions here return undefined for input that would.

const PLAIN = /^(?:\/[\w~-][\w.~-]*)+$/;
const UNSAFE_IN_PATH = /[^\w.~!$&'()*+,;=:@/%-]|%(?![\da-fA-F]{2})/gu;
const UNSAFE_IN_QUERY = /[^\w.~!$&'()*+,;=:@/%?[\]-]|%(?![\da-fA-F]{2})/gu;

function escapeCharacter(character: string): string {
  return Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&");
}

/** Other bytes would only be escaped again. Leaving them lets a name that is not UTF-8 survive. */
function decodeAscii(text: string): string {
  return text.replace(/%([0-7][\da-f])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Percent-decodes for people to read. It never throws. */
export function decodeText(text: string): string {
  if (!text.includes("%")) return text;
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}

/** From a path and query as a client sent them. Nothing is decoded. */
export function targetFromPath(text: string): string | undefined {
  if (PLAIN.test(text)) return text;
  const mark = text.indexOf("?");
  const rawPath = mark < 0 ? text : text.slice(0, mark);
  const path = rawPath === "" ? "" : rawPath.replace(/^\/*/, "/").replace(UNSAFE_IN_PATH, escapeCharacter);
  if (hasParentSegment(path)) return undefined;
  return mark < 0 ? path : path + text.slice(mark).replace(UNSAFE_IN_QUERY, escapeCharacter);
}

/** From the undecoded value of `url=`. */
export function targetFromQueryValue(value: string): string | undefined {
  return PLAIN.test(value) ? value : targetFromPath(decodeAscii(value.replaceAll("+", " ")));
}

const LONGEST_NAME = 512;

/** A file's name for people: decoded and cut short, with no query or leading slash. */
export function fileOf(target: string): string {
  return decodeText(pathOf(target)).slice(1, 1 + LONGEST_NAME);
}

export function hasPlus(target: string): boolean {
  return pathOf(target).includes("+");
}
