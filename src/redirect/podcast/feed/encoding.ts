import { type Buffer, isUtf8 } from "node:buffer";
import { decoded, inSlices } from "./slices.ts";

/** What `iso-8859-1` and `us-ascii` mean too. Many servers put it on every file. */
const WESTERN = "windows-1252";
const ENOUGH_CHARACTERS = 1000;

function wideEncodingOf([first, second]: Buffer): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return undefined;
}

function canonical(label: string): string {
  try {
    return new TextDecoder(label as "utf-8").encoding;
  } catch {
    throw new Error(`its encoding, ${label}, is not known; save it as UTF-8`);
  }
}

/** One pasted byte must not garble every other title of a UTF-8 feed. */
async function isMostlyUtf8(bytes: Buffer): Promise<boolean> {
  let [good, bad] = [0, 0];
  await inSlices(decoded(bytes, "utf-8"), (text) => {
    if (good + bad >= ENOUGH_CHARACTERS) return;
    for (const [character] of text.matchAll(/[\u0080-\uffff]/g)) {
      if (character === "\ufffd") bad++;
      else good++;
    }
  });
  return good >= bad;
}

/**
 * Labels are often wrong, and other encodings are almost never valid UTF-8 by chance, so the bytes speak first.
 * `isGuess` is set when the feed is not UTF-8 and nothing says what it is.
 */
export async function encodingOf(bytes: Buffer, contentType = ""): Promise<{ encoding: string; isGuess?: true }> {
  const wide = wideEncodingOf(bytes);
  if (wide) return { encoding: wide };
  const start = bytes.toString("latin1", 0, 1024);
  if (start.startsWith("\xef\xbb\xbf")) return { encoding: "utf-8" };
  const labels = [
    /charset\s*=\s*["']?([\w.:-]{1,40})/i.exec(contentType)?.[1],
    /^\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]{1,40})/i.exec(start)?.[1],
  ].filter((label): label is string => label !== undefined && !/^utf-?(?:8|16)/i.test(label));
  // ISO-2022-JP uses only ASCII's bytes.
  if (isUtf8(bytes) && !labels.some((label) => /2022/.test(label))) return { encoding: "utf-8" };
  const named = labels.map(canonical);
  const encoding = named.find((name) => name !== WESTERN);
  if (encoding) return { encoding };
  if (await isMostlyUtf8(bytes)) return { encoding: "utf-8" };
  return named.length > 0 ? { encoding: WESTERN } : { encoding: WESTERN, isGuess: true };
}
