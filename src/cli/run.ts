import process from "node:process";
import { OperatorError } from "../base/errors.ts";
import { VERSION } from "../base/version.ts";
import type { Environment } from "../config/environment.ts";
import { type Arguments, type CommandFlags, readArguments } from "../config/flags.ts";
import { loadConfig } from "../config/load.ts";
import { ConfigError, Report, suggestion } from "../config/report.ts";
import { type Invocation, print } from "./command.ts";
import { COMMANDS, type Command } from "./commands.ts";
import { helpText } from "./help.ts";

const GLOBAL_FLAGS: CommandFlags = {
  help: { takesValue: false, short: "h" },
  version: { takesValue: false, short: "v" },
  // Spawn's name for the check command.
  test: { takesValue: false },
};

function fileHint(word: string): string {
  return /\.(?:ya?ml|conf|json|properties)$/.test(word) ? `; did you mean --conf ${word}?` : "";
}

function findCommand({ words, commandFlags }: Arguments, report: Report): Command | undefined {
  const name = words.shift() ?? (commandFlags.has("test") ? "check" : "serve");
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (!command) {
    const hint = fileHint(name) || suggestion(name, Object.keys(COMMANDS));
    report.error(name, `unknown command${hint || "; see waypost --help"}`);
    return undefined;
  }
  if (words[0] !== undefined && !command.takesWords)
    report.error(words[0], `unexpected after ${name}${fileHint(words[0]) || "; see waypost --help"}`);
  for (const flag of commandFlags.keys()) {
    if (!(flag in GLOBAL_FLAGS) && !command.flags?.[flag]) report.error(`--${flag}`, `is not a flag of ${name}`);
  }
  return command;
}

async function dispatch(args: string[], environment: Environment): Promise<number> {
  const report = new Report();
  const flags: CommandFlags = Object.assign({}, GLOBAL_FLAGS, ...Object.values(COMMANDS).map(({ flags }) => flags));
  const parsed = readArguments(args, flags, report);
  const asksFor = (word: string): boolean => parsed.commandFlags.has(word) || parsed.words[0] === word;
  if (asksFor("help") || asksFor("version")) {
    await print(asksFor("help") ? helpText() : `waypost ${VERSION}`);
    return 0;
  }
  const command = findCommand(parsed, report);
  const sources = { flags: parsed.settings, environment };
  // This throws, with the faults of the variables and the file beside those of the flags.
  if (!command || report.failed) await loadConfig(sources, report);
  const invocation: Invocation = { ...parsed, environment, load: (options) => loadConfig({ ...sources, ...options }) };
  return (await command?.load())?.run(invocation) ?? 1;
}

/** Runs a command line, and resolves to its exit code. */
export async function run(args: string[], environment: Environment): Promise<number> {
  // A reader that went away, as in `waypost --help | head`, is no reason to stop.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  try {
    return await dispatch(args, environment);
  } catch (error) {
    if (!(error instanceof OperatorError)) throw error;
    const lines = error instanceof ConfigError ? error.problems : [error.message];
    await print(lines.map((line) => `waypost: ${line}`).join("\n"), process.stderr);
    return 1;
  }
}
