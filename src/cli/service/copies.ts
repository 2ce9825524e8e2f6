import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { OperatorError } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import { variableOf } from "../../config/options/index.ts";
import {
  COPIES_FOLDER,
  GENERATED,
  OPTIONS_FILE,
  ORIGINAL_VARIABLE,
  OVERRIDES_FILE,
  TOKEN_FILE,
} from "../../server/service-layout.ts";
import { formatVariables, type Variables } from "./environment-file.ts";
import { loadService, type Service, savedVariables } from "./options.ts";
import { putFile, putFolder } from "./put-file.ts";

// The operator's config file, certificate and key may be readable only by root, so the service gets read-only copies.

const FIRST_ADMIN_PORT = 7071;
const AGENTS_COPY = `${COPIES_FOLDER}/agents`;

function copyOf(variable: string): string {
  return `${COPIES_FOLDER}/${variable.replace(/^WAYPOST_/, "").toLowerCase()}`;
}

export function adminPortOf({ apiPort, port, acmeHttpPort }: Config): number {
  let spare = FIRST_ADMIN_PORT;
  while (spare === port || spare === acmeHttpPort) spare++;
  return apiPort ?? spare;
}

/** With no admin port given, the service gets one on loopback, behind a token that only root can read. */
function addAdminPort({ config, files }: Service, overrides: Variables): void {
  if (config.apiPort !== undefined) return;
  config.apiPort = adminPortOf(config);
  overrides[variableOf("apiPort")] = String(config.apiPort);
  if (config.apiToken !== undefined) return;
  if (!existsSync(TOKEN_FILE)) putFile(TOKEN_FILE, `${randomBytes(24).toString("hex")}\n`, 0o600);
  config.apiToken = readFileSync(TOKEN_FILE, "utf8").trim();
  overrides[variableOf("apiHost")] = config.apiHost;
  files.set(`${variableOf("apiToken")}_FILE`, TOKEN_FILE);
}

function copyAgents({ agentFiles }: Service, gid: number, overrides: Variables): void {
  if (agentFiles.size === 0) return;
  putFolder(AGENTS_COPY, 0o750, gid);
  for (const [name, path] of agentFiles) putFile(`${AGENTS_COPY}/${name}`, readFileSync(path), 0o640, gid);
  for (const name of readdirSync(AGENTS_COPY)) {
    if (!agentFiles.has(name) && !name.endsWith(".tmp")) rmSync(`${AGENTS_COPY}/${name}`);
  }
  overrides[variableOf("agents")] = AGENTS_COPY;
}

export function writeCopies(service: Service, gid: number, original = service.config.conf): void {
  putFolder(COPIES_FOLDER, 0o750, gid);
  const overrides: Variables = { [variableOf("data")]: service.dataFolder };
  addAdminPort(service, overrides);
  if (original !== undefined) overrides[ORIGINAL_VARIABLE] = original;
  for (const [variable, path] of service.files) {
    putFile(copyOf(variable), readFileSync(path), 0o640, gid);
    overrides[variable] = copyOf(variable);
  }
  copyAgents(service, gid, overrides);
  putFile(OVERRIDES_FILE, formatVariables(GENERATED, overrides), 0o600);
}

/** Deletes the copies that only earlier options needed. Call it after the restart, when nothing reads them. */
export function removeOtherCopies({ files, agentFiles }: Service): void {
  const kept = [OVERRIDES_FILE, ...(agentFiles.size > 0 ? [AGENTS_COPY] : []), ...[...files.keys()].map(copyOf)].map(
    (path) => basename(path),
  );
  for (const name of readdirSync(COPIES_FOLDER)) {
    if (!kept.includes(name) && !name.endsWith(".tmp")) rmSync(`${COPIES_FOLDER}/${name}`, { recursive: true });
  }
}

export function requireSavedVariables(): Variables {
  const variables = savedVariables();
  if (variables) return variables;
  throw new OperatorError(`${OPTIONS_FILE} is missing; run waypost install`);
}

/** The options as they were at the last good copy, for when the operator's config file is broken or gone. */
function loadLastGood(variables: Variables): Promise<Service | undefined> {
  const conf = variableOf("conf");
  return loadService({ ...variables, ...(variables[conf] && { [conf]: copyOf(conf) }) }).catch(() => undefined);
}

export async function refreshCopies(gid: number): Promise<void> {
  const variables = requireSavedVariables();
  try {
    writeCopies(await loadService(variables), gid);
  } catch (error) {
    // Go on copying the files that the last good config names, or a typo in the new one would stop certificate
    // renewals.
    const lastGood = await loadLastGood(variables);
    if (lastGood) writeCopies(lastGood, gid, variables[variableOf("conf")]);
    throw error;
  }
}
