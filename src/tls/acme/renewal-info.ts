// ACME Renewal Information (ARI), RFC 9773.
import { Buffer } from "node:buffer";
import { createHash, X509Certificate } from "node:crypto";
import * as z from "zod/mini";
import type { Authority } from "./authority.ts";

/**
 * Matches the DER, in hex, of an Authority Key Identifier extension, from its OID to the length of the key's id.
 * node:crypto does not show it, and an X.509 library would cost every such server 10 MB.
 */
const KEY_ID_START = /^(?:..)*?0603551d2304(?:81)?..30(?:81)?..80(..)/;

const time = z.pipe(z.iso.datetime({ offset: true }), z.transform(Date.parse));
const infoSchema = z.object({
  suggestedWindow: z.object({ start: time, end: time }),
  explanationURL: z.catch(z.optional(z.url()), undefined),
});

export interface Suggestion {
  /** In Unix ms. */
  renewAt: number;
  /** A page on which the authority says why, as it does before it revokes certificates. */
  explanation: string | undefined;
}

/** The name by which an authority knows the first certificate of a chain. Undefined if that names no issuer's key. */
export function certificateId(chain: string): string | undefined {
  const { raw, serialNumber } = new X509Certificate(chain);
  const der = raw.toString("hex");
  const [before, length] = KEY_ID_START.exec(der) ?? [];
  if (!before || !length) return undefined;
  const keyId = der.slice(before.length, before.length + Number.parseInt(length, 16) * 2);
  // The serial number is wanted as DER has it: in whole bytes, with a zero byte before a high bit.
  const serial = (serialNumber.length % 2 ? `0${serialNumber}` : serialNumber).replace(/^[89a-f]/i, "00$&");
  return [keyId, serial].map((hex) => Buffer.from(hex, "hex").toString("base64url")).join(".");
}

/** Resolves to undefined if the authority offers no renewal windows. */
export async function fetchSuggestion(authority: Authority, chain: string): Promise<Suggestion | undefined> {
  const id = certificateId(chain);
  const base = id && (await authority.renewalInfoUrl());
  if (!id || !base) return undefined;
  const info = infoSchema.safeParse((await authority.send(`${base.replace(/\/$/, "")}/${id}`)).data).data;
  if (!info || info.suggestedWindow.end <= info.suggestedWindow.start) throw new Error("the window is malformed");
  const { start, end } = info.suggestedWindow;
  // A random point in the window, but the same one at each check and in each process that shares the certificate.
  const fraction = createHash("sha256").update(id).digest().readUInt32BE() / 2 ** 32;
  return { renewAt: Math.round(start + fraction * (end - start)), explanation: info.explanationURL };
}
