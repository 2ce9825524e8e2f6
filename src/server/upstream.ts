import { describeFileError, OperatorError } from "../base/errors.ts";
import type { Config } from "../config/config.ts";
import { readTextFile } from "../config/text-file.ts";
import { SocketUpstream } from "../http/client/socket-upstream.ts";
import type { Upstream } from "../http/upstream.ts";

function readAuthority(path: string): string {
  let pem: string;
  try {
    pem = readTextFile(path);
  } catch (error) {
    throw new OperatorError(`--node-ca: cannot read ${path}: ${describeFileError(error)}`);
  }
  if (pem.includes("-----BEGIN CERTIFICATE-----")) return pem;
  throw new OperatorError(`--node-ca: ${path} holds no certificate; it must be in PEM form`);
}

export function createUpstream({ nodeCa }: Config): Upstream {
  return new SocketUpstream(nodeCa === undefined ? undefined : readAuthority(nodeCa));
}
