import * as z from "zod/mini";
import { OperatorError } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import { fileKeyOf } from "../../config/options/index.ts";
import { changesForRestart, RESTART_OPTIONS } from "../../server/reload.ts";
import { ADMIN_FILE, GENERATED, STARTED_FILE } from "../../server/service-layout.ts";
import { loadInstalled } from "./options.ts";
import { putFile } from "./put-file.ts";
import { readIfPresent } from "./system.ts";

// A running server keeps the ports and token that it started with, even once its config file names others. They are
// recorded at each start, so that commands can still reach it and can say that a restart is pending.

const VERSION = 1;
const recordSchema = z.object({
  version: z.literal(VERSION),
  options: z.record(z.string(), z.unknown()),
  /** Why the server refused the last reload. */
  refusal: z.optional(z.string()),
});

type StartRecord = z.infer<typeof recordSchema>;

function readRecord(): StartRecord | undefined {
  const text = readIfPresent(STARTED_FILE);
  try {
    return text === undefined ? undefined : recordSchema.parse(JSON.parse(text));
  } catch {
    throw new OperatorError(`${STARTED_FILE} is damaged, or a newer Waypost's; run systemctl restart waypost`);
  }
}

function writeRecord(record: StartRecord): void {
  putFile(STARTED_FILE, `${JSON.stringify(record, undefined, 2)}\n`, 0o600);
}

export async function recordStart(): Promise<void> {
  const config = await loadInstalled();
  writeRecord({
    version: VERSION,
    options: Object.fromEntries(RESTART_OPTIONS.map((name) => [name, config[name] ?? null])),
  });
  const { apiHost, apiPort, apiToken } = config;
  const admin = JSON.stringify({ api_host: apiHost, api_port: apiPort, api_token: apiToken }, undefined, 2);
  putFile(ADMIN_FILE, `# ${GENERATED}\n${admin}\n`, 0o600);
}

export function recordRefusal(refusal: string | undefined): void {
  const record = readRecord();
  if (record) writeRecord({ ...record, refusal });
}

export interface Running {
  /** What is in force. */
  config: Config;
  /** File keys of the options that a restart would change. */
  pending: string[];
  refusal: string | undefined;
}

export async function loadRunning(): Promise<Running> {
  const installed = await loadInstalled();
  const { options = {}, refusal } = readRecord() ?? {};
  const started = Object.entries(options).map(([name, value]) => [name, value ?? undefined]);
  const config: Config = { ...installed, ...Object.fromEntries(started) };
  return { config, pending: changesForRestart(installed, config).map(fileKeyOf), refusal };
}
