import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { describeFileError, messageOf, OperatorError } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import { isUrl } from "../../config/options/podcast.ts";
import { readTextFile } from "../../config/text-file.ts";
import { lineAt, parseJson } from "./json.ts";
import { type AgentEntry, type AgentLists, LIST_NAMES, type ListName } from "./lists.ts";

const LIST = z.object({
  entries: z.array(
    z.object({
      name: z.string().check(z.minLength(1), z.maxLength(200)),
      pattern: z.string(),
      category: z.optional(
        z.pipe(
          z.nullable(z.string()),
          z.transform((category) => category ?? undefined),
        ),
      ),
    }),
  ),
});
/** OPAWG's bots.json, in which every entry is a bot. */
const BOTS = z.object({ entries: z.array(z.object({ pattern: z.string() })) });
/** OPAWG's older user-agents.json, which also lists apps. */
const OLDER_BOTS = z.array(z.object({ user_agents: z.array(z.string()), bot: z.optional(z.boolean()) }));

/** Web players only refine what a browser is called, and older copies of OPAWG's files lack them. */
export const OPTIONAL_LIST: ListName = "referrers";

function validate<Value>(schema: z.ZodMiniType<Value>, document: unknown): Value {
  const { data, error } = schema.safeParse(document);
  if (!error) return data;
  const path = error.issues[0]?.path ?? [];
  const at = path.findIndex((part) => typeof part === "number");
  const where = at < 0 ? "" : `entry ${Number(path[at]) + 1} has no usable ${String(path[at + 1] ?? "pattern")}; `;
  throw new Error(`${where}expected the OPAWG format, such as {"entries":[{"name":"Example","pattern":"^Example/"}]}`);
}

/** `text` is the file that the pattern came from. */
function checkPattern(pattern: string, text: string): void {
  try {
    if (pattern === "") throw new Error("an empty pattern would match every listener; remove it");
    new RegExp(pattern);
  } catch (error) {
    const quoted = JSON.stringify(pattern);
    const offset = pattern === "" ? text.search(/(?:"pattern"\s*:|[[,])\s*""/) : text.indexOf(quoted);
    throw new Error(`${offset < 0 ? "" : `line ${lineAt(text, offset)}: `}pattern ${quoted}: ${messageOf(error)}`);
  }
}

/** Reads one of OPAWG's files. Throws an error that says what is wrong, and where. */
export function parseAgentList(text: string): AgentEntry[] {
  const { entries } = validate(LIST, parseJson(text));
  for (const { pattern } of entries) checkPattern(pattern, text);
  return entries;
}

function parseBots(text: string): string[] {
  const document = parseJson(text);
  const patterns = Array.isArray(document)
    ? validate(OLDER_BOTS, document).flatMap((entry) => (entry.bot ? entry.user_agents : []))
    : validate(BOTS, document).entries.map(({ pattern }) => pattern);
  for (const pattern of patterns) checkPattern(pattern, text);
  return patterns;
}

function readFile<Value>(flag: string, path: string, parse: (text: string) => Value): Value {
  try {
    return parse(readTextFile(path));
  } catch (error) {
    throw new OperatorError(`${flag}: cannot use ${path}: ${describeFileError(error)}`);
  }
}

/** The regular expressions in a `--bots-file`. */
export function readBotsFile(path: string): string[] {
  return readFile("--bots-file", path, parseBots);
}

/** Where each list of an `--agents` folder is. A clone of OPAWG's repository has them in `src`. */
export function agentFilesIn(folder: string): [ListName, string][] {
  const isClone = !existsSync(join(folder, "bots.json")) && existsSync(join(folder, "src", "bots.json"));
  return LIST_NAMES.map((name): [ListName, string] => [
    name,
    join(folder, isClone ? "src" : "", `${name}.json`),
  ]).filter(([name, path]) => name !== OPTIONAL_LIST || existsSync(path));
}

export function readAgentsFolder(folder: string): AgentLists {
  const lists = agentFilesIn(folder).map(([name, path]) => [name, readFile("--agents", path, parseAgentList)]);
  return { [OPTIONAL_LIST]: [], ...Object.fromEntries(lists) };
}

/** Throws an OperatorError if a local file of `--bots-file` or `--agents` cannot be used. */
export function checkAgentFiles({ botsFile, agents }: Config): void {
  if (botsFile !== undefined) readBotsFile(botsFile);
  if (agents !== undefined && !isUrl(agents)) readAgentsFolder(agents);
}
