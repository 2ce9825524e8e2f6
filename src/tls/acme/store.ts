import { createHash, createPrivateKey, X509Certificate } from "node:crypto";
import { accessSync, constants, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { readFile, utimes } from "node:fs/promises";
import { join } from "node:path";
import * as z from "zod/mini";
import { codeOf, describeFileError, OperatorError } from "../../base/errors.ts";
import { ensureDataFolder, replaceFile } from "../../base/files.ts";

const VERSION = 1;
const TOKEN = /^[\w-]{1,200}$/;
const LOCK_HEARTBEAT_MS = 2000;
const LOCK_STALE_MS = 10_000;

const versioned = z.object({ version: z.number() });
const stateSchema = z.object({
  accountKey: z.optional(z.string()),
  certificate: z.optional(z.object({ domains: z.array(z.string()), cert: z.string(), key: z.string() })),
});

const holdSchema = z.object({ domains: z.array(z.string()), until: z.number(), reason: z.string() });

export type AcmeState = z.infer<typeof stateSchema>;
/** The authority's Retry-After: no order for these names before `until`, in Unix ms. */
export type Hold = z.infer<typeof holdSchema>;

function parseState(json: unknown): AcmeState {
  const state = stateSchema.parse(json);
  const { accountKey, certificate } = state;
  if (accountKey !== undefined) createPrivateKey(accountKey);
  if (certificate && !new X509Certificate(certificate.cert).checkPrivateKey(createPrivateKey(certificate.key))) {
    throw new Error("mismatched");
  }
  return state;
}

function readVersioned<Value>(path: string, parse: (json: unknown) => Value, cure: string): Value | undefined {
  let text: string;
  try {
    text = readFileSync(path, "utf8");
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw new OperatorError(`cannot read ${path}: ${describeFileError(error)}`);
  }
  try {
    const json: unknown = JSON.parse(text);
    if (versioned.parse(json).version <= VERSION) return parse(json);
  } catch {
    // The parser's own message could quote a key.
    throw new OperatorError(`${path} is damaged; ${cure}`);
  }
  throw new OperatorError(`${path} was written by a newer Waypost; run that version, or choose another --data`);
}

/**
 * The account key, certificate and pending challenges for one authority, in `--data`. Challenges are files because,
 * with `--reuse-port`, the authority's request may reach another process than the one that ordered.
 */
export class AcmeStore {
  private readonly folder: string;
  private readonly path: string;
  private readonly holdPath: string;

  constructor(
    data: string,
    private readonly directory: string,
  ) {
    const digest = createHash("sha256").update(directory).digest("hex").slice(0, 8);
    this.folder = join(data, "acme", `${new URL(directory).hostname}-${digest}`);
    this.path = join(this.folder, "state.json");
    this.holdPath = join(this.folder, "retry-after.json");
  }

  /** Checked before ordering, so that no certificate is issued that cannot be saved. */
  ensureWritable(): void {
    ensureDataFolder(this.folder);
    try {
      accessSync(this.folder, constants.W_OK);
    } catch (error) {
      throw new OperatorError(
        `cannot write in ${this.folder}: ${describeFileError(error)}; change its owner or --data`,
      );
    }
  }

  read(): AcmeState {
    return readVersioned(this.path, parseState, "restore it, or delete it to get a new account and certificate") ?? {};
  }

  /** One file, so that a key and its certificate change together. */
  write(state: AcmeState): void {
    replaceFile(this.path, `${JSON.stringify({ version: VERSION, directory: this.directory, ...state }, null, 2)}\n`);
  }

  readHold(): Hold | undefined {
    return readVersioned(this.holdPath, (json) => holdSchema.parse(json), "delete it");
  }

  /** A file of its own, which an operator can delete without touching the keys. */
  writeHold(hold: Hold | undefined): void {
    if (hold) replaceFile(this.holdPath, `${JSON.stringify({ version: VERSION, ...hold }, null, 2)}\n`);
    else rmSync(this.holdPath, { force: true });
  }

  /** Lets one process order at a time. Returns the function that unlocks, or undefined if another holds the lock. */
  lock(): (() => void) | undefined {
    this.ensureWritable();
    const path = join(this.folder, "ordering.lock");
    const held = statSync(path, { throwIfNoEntry: false });
    if (held && Math.abs(Date.now() - held.mtimeMs) > LOCK_STALE_MS) rmSync(path, { force: true });
    try {
      writeFileSync(path, "", { flag: "wx", mode: 0o600 });
    } catch (error) {
      if (codeOf(error) === "EEXIST") return undefined;
      throw error;
    }
    const heartbeat = setInterval(() => utimes(path, new Date(), new Date()).catch(() => {}), LOCK_HEARTBEAT_MS);
    const challenges = join(this.folder, "challenges");
    return () => {
      clearInterval(heartbeat);
      rmSync(challenges, { recursive: true, force: true });
      rmSync(path, { force: true });
    };
  }

  /** Kept until the lock is released. */
  addChallenge(token: string, answer: string): void {
    if (!TOKEN.test(token)) throw new Error("the authority sent a malformed challenge token");
    ensureDataFolder(join(this.folder, "challenges"));
    writeFileSync(join(this.folder, "challenges", token), answer, { mode: 0o600 });
  }

  async challenge(token: string): Promise<string | undefined> {
    if (!TOKEN.test(token)) return undefined;
    return readFile(join(this.folder, "challenges", token), "utf8").catch(() => undefined);
  }
}
