import { readFileSync } from "node:fs";
import { unescape as percentDecode } from "node:querystring";
import { type Authenticator, credsAuthenticator, type NodeConnectionOptions } from "@nats-io/transport-node";
import { describeFileError, OperatorError } from "../base/errors.ts";
import { USER_AGENT } from "../base/version.ts";

export interface NatsOptions {
  nats: string[];
  natsCreds?: string | undefined;
  natsCa?: string | undefined;
  natsCert?: string | undefined;
  natsKey?: string | undefined;
  natsPrefix: string;
  natsReplicas?: number | undefined;
}

function readOption(flag: string, path: string | undefined): string | undefined {
  try {
    return path === undefined ? undefined : readFileSync(path, "utf8");
  } catch (error) {
    throw new OperatorError(`${flag}: cannot read ${path}: ${describeFileError(error)}`);
  }
}

function readCreds(path: string): Authenticator {
  // The library reads only LF, and needs one after the last line.
  const text = `${readOption("--nats-creds", path)?.replaceAll("\r", "")}\n`;
  const authenticator = credsAuthenticator(new TextEncoder().encode(text));
  try {
    authenticator("nonce");
  } catch {
    throw new OperatorError(`--nats-creds: ${path} is not a NATS .creds file`);
  }
  return authenticator;
}

/** Reads the file for every login, since credentials expire and are renewed. */
function renewableCreds(path: string): Authenticator {
  let latest = readCreds(path);
  return (nonce) => {
    try {
      latest = readCreds(path);
    } catch {
      // It may be half written, and the last good one may still hold.
    }
    return latest(nonce);
  };
}

function login(urls: URL[], { natsCreds }: NatsOptions): NodeConnectionOptions {
  if (natsCreds !== undefined) return { authenticator: renewableCreds(natsCreds) };
  const url = urls.find(({ username }) => username !== "");
  if (!url) return {};
  const [user, pass] = [percentDecode(url.username), percentDecode(url.password)];
  return pass === "" ? { token: user } : { user, pass };
}

export function connectionOptions(options: NatsOptions): NodeConnectionOptions {
  const urls = options.nats.map((url) => new URL(url));
  const ca = readOption("--nats-ca", options.natsCa);
  const cert = readOption("--nats-cert", options.natsCert);
  const key = readOption("--nats-key", options.natsKey);
  if ((cert === undefined) !== (key === undefined))
    throw new OperatorError("--nats-cert and --nats-key go together; set both");
  const needsTls = ca !== undefined || cert !== undefined || urls.some(({ protocol }) => protocol === "tls:");
  return {
    servers: urls.map(({ hostname, port }) => `${hostname}:${port || 4222}`),
    name: USER_AGENT,
    ...login(urls, options),
    ...(needsTls && { tls: { ...(ca && { ca }), ...(cert && { cert, key }) } }),
    timeout: 2000,
    // A server whose machine has died is left after about three seconds.
    pingInterval: 1000,
    maxPingOut: 3,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 500,
    ignoreAuthErrorAbort: true,
    noEcho: true,
    noAsyncTraces: true,
  };
}
