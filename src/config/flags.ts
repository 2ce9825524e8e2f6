import { type ParseArgsOptionsConfig, parseArgs } from "node:util";
import { hintFor } from "./hints.ts";
import { parseSwitch } from "./kinds.ts";
import { flagOf, OPTION_NAMES, OPTIONS, type OptionName } from "./options/index.ts";
import type { Report } from "./report.ts";
import type { Settings } from "./setting.ts";

export interface Arguments {
  words: string[];
  settings: Settings;
  /** Flags that belong to a command, such as `--probe`. A switch is `"true"`. */
  commandFlags: Map<string, string>;
}

interface Flag {
  takesValue: boolean;
  short?: string | undefined;
  option?: OptionName;
}

export type CommandFlags = Record<string, Omit<Flag, "option">>;

function knownFlags(commandFlags: CommandFlags): Map<string, Flag> {
  const flags = new Map<string, Flag>(Object.entries(commandFlags));
  for (const option of OPTION_NAMES) {
    const { kind, short, aliases = [] } = OPTIONS[option];
    const takesValue = kind.placeholder !== undefined;
    flags.set(flagOf(option), { takesValue, short, option });
    for (const alias of aliases) flags.set(alias, { takesValue, option });
  }
  return flags.set("round-robin", { takesValue: false });
}

/** Rewrites the spellings of Go programs and of people into the one that `parseArgs` reads. */
function respell(args: readonly string[], flags: Map<string, Flag>): string[] {
  const longByShort = new Map([...flags].map(([long, { short }]) => [short, long]));
  const isSwitch = (flag: string): boolean => flags.get(flag)?.takesValue === false;
  const spelled: string[] = [];
  for (let index = 0; index < args.length; index++) {
    const arg = args[index] as string;
    const next = args[index + 1];
    // A word processor turns -- into a dash.
    const [, name = "", value = ""] = /^(?:--?|[–—])([a-z]|[a-z][a-z_-][\w-]*)(=.*)?$/s.exec(arg) ?? [];
    const long = longByShort.get(name) ?? name.replaceAll("_", "-");
    const ownsNext = isSwitch(long)
      ? /^(?:true|false|on|off|yes|no|0|1)$/i.test(next ?? "")
      : flags.has(long) && next?.startsWith("--") === false;
    if (arg === "-t" && (next === undefined || next.startsWith("-"))) spelled.push("--test");
    else if (!name || (arg === `-${name}` && long.length === 1)) spelled.push(arg);
    else if (value) spelled.push(`--${long}${value}`);
    else if (ownsNext) spelled.push(`--${long}=${args[++index]}`);
    else if (long.startsWith("no-") && isSwitch(long.slice(3))) spelled.push(`--${long.slice(3)}=false`);
    else spelled.push(`--${long}`);
  }
  return spelled;
}

function setOption(settings: Settings, option: OptionName, text: string, where: string): void {
  const earlier = OPTIONS[option].kind.isList ? settings.get(option) : undefined;
  if (text.trim() !== "") settings.set(option, { text: earlier ? `${earlier.text}\n${text}` : text, where });
}

export function readArguments(args: readonly string[], commandFlags: CommandFlags, report: Report): Arguments {
  const flags = knownFlags(commandFlags);
  const options: ParseArgsOptionsConfig = {};
  for (const [name, { takesValue, short }] of flags) {
    options[name] = { type: takesValue ? "string" : "boolean", ...(short && { short }) };
  }
  const { tokens } = parseArgs({ args: respell(args, flags), options, strict: false, tokens: true });
  const result: Arguments = { words: [], settings: new Map(), commandFlags: new Map() };
  // The word after an unknown flag is likely its value, which may be a secret, so no error quotes it.
  let strayValue: number | undefined;
  for (const token of tokens) {
    if (token.kind === "positional" && token.index !== strayValue) result.words.push(token.value);
    if (token.kind !== "option") continue;
    const { name, rawName, value, inlineValue } = token;
    const flag = flags.get(name);
    const text = value ?? "true";
    if (!flag) {
      const nearest = hintFor(
        rawName,
        [...flags.keys()].map((known) => `--${known}`),
      );
      report.error(rawName, `unknown flag${nearest || "; see waypost --help"}`);
      if (!inlineValue) strayValue = token.index + 1;
    } else if (flag.takesValue && (value === undefined || (!inlineValue && value.startsWith("--")))) {
      report.error(rawName, "needs a value");
    } else if (flag.option) {
      setOption(result.settings, flag.option, text, rawName);
    } else if (!flag.takesValue && parseSwitch(text) === undefined) {
      report.error(rawName, "expected true or false, or no value");
    } else if (name === "round-robin") {
      setOption(result.settings, "policy", parseSwitch(text) ? "round-robin" : "priority", rawName);
    } else if (flag.takesValue || parseSwitch(text)) {
      result.commandFlags.set(name, text);
    }
  }
  return result;
}
