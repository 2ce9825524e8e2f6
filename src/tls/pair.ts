import { Buffer } from "node:buffer";
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { describeFileError, messageOf, OperatorError } from "../base/errors.ts";
import type { Fields } from "../base/log.ts";
import type { Config } from "../config/config.ts";
import { readTextFile } from "../config/text-file.ts";
import type { Certificate } from "../http/listener.ts";

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*(?:-----END CERTIFICATE-----)?/g;
const KEY = /-----BEGIN ([A-Z ]*PRIVATE KEY)-----.*?(?:-----END \1-----|$)/s;
const ENCRYPTED = /BEGIN ENCRYPTED|Proc-Type: *4, *ENCRYPTED/;
/** Matches the DER, in hex, of a PKCS #8 or SEC 1 key whose curve is not P-256, P-384 or P-521. */
const UNSUPPORTED_CURVE =
  /(?:06072a8648ce3d0201|^30(?:81)?..0201010420.{64}a00[7ab](?=06))(?!06082a8648ce3d030107|06052b8104002[23])/;
const MIN_RSA_BITS = 2048;

export interface Pair {
  certificate: Certificate;
  warnings: string[];
}

export function validityOf({ cert }: Certificate): { from: number; to: number } {
  const { validFrom, validTo } = new X509Certificate(cert);
  return { from: Date.parse(validFrom), to: Date.parse(validTo) };
}

export function describeCertificate(certificate: Certificate): Fields {
  const { subjectAltName, subject } = new X509Certificate(certificate.cert);
  const names = subjectAltName?.replace(/DNS:|IP Address:| /g, "") ?? subject;
  return { names, expires: new Date(validityOf(certificate).to).toISOString() };
}

function read(flag: string, path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    const cause = describeFileError(error).replace("save it as UTF-8", "convert it to PEM with openssl");
    throw new OperatorError(`${flag}: cannot read ${path}: ${cause}`);
  }
}

function parseChain(path: string, blocks: string[]): X509Certificate[] {
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new OperatorError(`--tls-cert: a certificate in ${path} is damaged or cut short; copy the file again`);
  }
}

function parseKey(path: string, block: string): KeyObject {
  if (ENCRYPTED.test(block)) {
    throw new OperatorError(
      `--tls-key: ${path} is encrypted; decrypt it with: openssl pkey -in ${path} -out plain.key`,
    );
  }
  const unusable = (fault: string): OperatorError =>
    new OperatorError(`--tls-key: the key in ${path} ${fault}; make a pair with P-256, P-384 or RSA-${MIN_RSA_BITS}`);
  // Bun cannot parse a key on such a curve and would call it damaged, so look for the curve's OID in its bytes.
  const der = Buffer.from(block.replace(/-----[A-Z ]+-----/g, ""), "base64").toString("hex");
  if (block.endsWith("KEY-----") && UNSUPPORTED_CURVE.test(der))
    throw unusable("is on a curve that clients do not support");
  let key: KeyObject;
  try {
    key = createPrivateKey(block);
  } catch {
    throw new OperatorError(`--tls-key: the key in ${path} is damaged or cut short; copy the file again`);
  }
  const bits = key.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS;
  if (bits < MIN_RSA_BITS) throw unusable(`has only ${bits} bits, which clients refuse`);
  return key;
}

function warningsAbout(path: string, certificate: Certificate): string[] {
  const { from, to } = validityOf(certificate);
  const refused = "clients will refuse it";
  if (to < Date.now()) return [`--tls-cert: ${path} expired at ${new Date(to).toISOString()}; ${refused}`];
  if (from > Date.now()) return [`--tls-cert: ${path} is not valid until ${new Date(from).toISOString()}; ${refused}`];
  return [];
}

/** Reads `--tls-cert` and `--tls-key`. Throws an OperatorError unless a listener can use them. */
export function readPair({ tlsCert: certPath = "", tlsKey: keyPath = "" }: Config): Pair {
  const [certText, keyText] = [read("--tls-cert", certPath), read("--tls-key", keyPath)];
  const blocks = certText.match(CERTIFICATE);
  const key = KEY.exec(keyText)?.[0];
  if (!blocks && !key && KEY.test(certText) && keyText.match(CERTIFICATE)) {
    throw new OperatorError(`--tls-cert and --tls-key are swapped: ${certPath} is the key, ${keyPath} the certificate`);
  }
  if (!blocks) throw new OperatorError(`--tls-cert: ${certPath} holds no certificate; it must be in PEM form`);
  if (!key) throw new OperatorError(`--tls-key: ${keyPath} holds no private key; it must be in PEM form`);

  const chain = parseChain(certPath, blocks);
  const privateKey = parseKey(keyPath, key);
  const certificate = { cert: `${blocks.join("\n")}\n`, key: `${key}\n` };
  try {
    const position = chain.findIndex((link) => link.checkPrivateKey(privateKey));
    if (position < 0)
      throw new Error("the key does not belong to the certificate; give the two that were made together");
    if (position > 0) throw new Error("the server's own certificate must come first in the file, before its chain");
    createSecureContext(certificate);
  } catch (error) {
    throw new OperatorError(`cannot use --tls-cert ${certPath} with --tls-key ${keyPath}: ${messageOf(error)}`);
  }
  return { certificate, warnings: warningsAbout(certPath, certificate) };
}
