import { Buffer } from "node:buffer";
import { accessSync, constants, existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import * as z from "zod/mini";
import { OperatorError } from "../../base/errors.ts";
import { printable } from "../../base/log.ts";
import type { Config } from "../../config/config.ts";
import { type Loaded, loadConfig } from "../../config/load.ts";
import { readStart } from "../../http/body.ts";
import { SocketUpstream } from "../../http/client/socket-upstream.ts";
import { UpstreamFailure } from "../../http/upstream.ts";
import { originOf } from "../../http/url.ts";
import { addressOf } from "../../server/listen.ts";
import { ADMIN_FILE, OPTIONS_FILE } from "../../server/service-layout.ts";
import { serverAddresses } from "../addresses.ts";
import type { Invocation } from "../command.ts";
import { parseVariables } from "../service/environment-file.ts";
import { isActive } from "../service/system.ts";

const TIMEOUT_MS = 30_000;
const MOST_ANSWER_BYTES = 64 * 1024 * 1024;

const envelope = z.object({ data: z.looseObject({ success: z.boolean(), info: z.optional(z.string()) }) });

export class ApiRefusal extends OperatorError {
  constructor(
    readonly status: number,
    info: string,
  ) {
    super(printable(info));
  }
}

/** Resolves to the answer's `data`, whose shape is the server's own and so is trusted. */
export type Api = <Data>(method: string, target: string, body?: object) => Promise<Data>;

/** The address at which to reach a listener of this machine. */
export function reachable(host: string | undefined): string {
  if (host === "::") return "::1";
  return host === undefined || host === "0.0.0.0" ? "127.0.0.1" : host;
}

function mayRead(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}

/**
 * Whether the admin port comes from the running service's file, which may have been edited since the service started.
 */
function isServiceFile({ config: { conf }, settings }: Loaded): boolean {
  if (conf === undefined || !settings.get("apiPort")?.where.startsWith(`${conf}:`) || !mayRead(OPTIONS_FILE))
    return false;
  return parseVariables(readFileSync(OPTIONS_FILE, "utf8")).WAYPOST_CONF === resolve(conf) && isActive();
}

/** Whether a command with these settings is meant for the installed service, and not for another server. */
export function meansService(loaded: Loaded): boolean {
  return existsSync(ADMIN_FILE) && (loaded.config.apiPort === undefined || isServiceFile(loaded));
}

/**
 * The config that names the admin API: this command's own flags, variables and file, or else the installed service's.
 */
async function serverConfig(invocation: Invocation): Promise<Config> {
  const loaded = await serverAddresses(invocation);
  if (!meansService(loaded)) return loaded.config;
  if (!mayRead(ADMIN_FILE)) {
    throw new OperatorError(
      "only root may ask the service; run this again with sudo, or give --api-port and the token",
    );
  }
  return (await loadConfig({ flags: new Map(), environment: { WAYPOST_CONF: ADMIN_FILE }, nodesOptional: true }))
    .config;
}

export async function connectToApi(invocation: Invocation): Promise<Api> {
  return apiAt(await serverConfig(invocation));
}

export function apiAt({ apiHost, apiPort, apiToken }: Config): Api {
  if (!apiPort)
    throw new OperatorError("this needs the admin API: give the server and this command the same --api-port");
  const address = addressOf(reachable(apiHost), apiPort);
  const origin = originOf(new URL(`http://${address}`));
  const headers = apiToken === undefined ? [] : ["Authorization", `Bearer ${apiToken}`];
  const upstream = new SocketUpstream();

  return async <Data>(method: string, target: string, value?: object): Promise<Data> => {
    const body = method === "GET" ? undefined : Buffer.from(value ? JSON.stringify(value) : "");
    const response = await upstream.send({ origin, method, target, headers, body, timeout: TIMEOUT_MS }).result;
    if (response instanceof UpstreamFailure) {
      throw new OperatorError(
        `cannot reach the admin API at ${address}: ${response.reason}; is Waypost running? A changed port takes a restart`,
      );
    }
    const text = await readStart(response.body, TIMEOUT_MS, (start) => start.length > MOST_ANSWER_BYTES);
    const data = envelope.safeParse(await new Response(text).json().catch(() => undefined)).data?.data;
    if (!data) throw new OperatorError(`what answers at ${address} is not Waypost's admin API; check --api-port`);
    if (response.status === 401) {
      const fault = apiToken === undefined ? "the admin API wants its token" : "the admin API refused this token";
      throw new OperatorError(`${fault}; set WAYPOST_API_TOKEN to the server's, which changes only with a restart`);
    }
    if (response.status === 404 && data.info?.includes("has no such route")) {
      const causes = "it runs in another mode, or is an older Waypost, which a restart upgrades";
      throw new ApiRefusal(404, `the server cannot do this (${data.info.split(";")[0]}): ${causes}`);
    }
    if (!data.success) throw new ApiRefusal(response.status, data.info ?? `status ${response.status}`);
    return data as Data;
  };
}

export interface Listing<Item> {
  total: number;
  results: Item[];
  next?: number | null;
}
