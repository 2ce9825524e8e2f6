import { flagOf, OPTION_GROUPS, OPTIONS, type OptionName } from "../config/options/index.ts";
import type { Option } from "../config/options/option.ts";
import { table } from "./command.ts";
import { COMMANDS } from "./commands.ts";

const HELP_COLUMN = 32;
const WIDTH = 110;

/** Each by what it is for. The groups below them say the rest. */
const MOST_USED: [OptionName, string][] = [
  ["nodes", "The mirrors, separated by commas"],
  ["failback", "Check that a mirror has each file, and fall back to this archive"],
  ["feed", "Follow a podcast's episodes, and check them on every mirror"],
  ["data", "Count downloads, and keep the counts here"],
  ["apiPort", "Serve the dashboard on this port"],
  ["alert", "Post problems to this webhook"],
  ["acmeDomains", "Serve HTTPS with an automatic certificate"],
  ["port", `Listen on this port instead of ${OPTIONS.port.default}`],
  ["conf", "Read the settings from this file instead of waypost.yml"],
];

function wrap(text: string): string {
  const lines = text.match(new RegExp(`\\S.{0,${WIDTH - HELP_COLUMN - 1}}(?=\\s|$)|\\S+`, "g")) ?? [];
  return lines.join(`\n${" ".repeat(HELP_COLUMN)}`);
}

function describe(name: string, option: Option): string {
  const flag = `  ${option.short ? `-${option.short}, ` : ""}--${flagOf(name)} ${option.kind.placeholder ?? ""}`;
  const lead = flag.length < HELP_COLUMN ? flag.padEnd(HELP_COLUMN) : `${flag}\n${" ".repeat(HELP_COLUMN)}`;
  const unset = option.default ?? option.otherwise;
  return lead + wrap(unset === undefined ? option.help : `${option.help} (default: ${unset})`);
}

export function helpText(): string {
  const usage = Object.values(COMMANDS).flatMap((command) => command.usage);
  const groups = Object.entries(OPTION_GROUPS).map(
    ([title, options]) =>
      `${title}\n${Object.entries(options)
        .map(([name, option]) => describe(name, option))
        .join("\n")}`,
  );
  const mostUsed = MOST_USED.map(([name, purpose]) => [`--${flagOf(name)} ${OPTIONS[name].kind.placeholder}`, purpose]);
  return [
    "Waypost sends each download to a healthy mirror that has the file. It is also a retrying proxy and a replicator.",
    "  WAYPOST_NODES='https://a.example;weight=5,https://b.example' waypost",
    `Most used\n${table(mostUsed, "  ")}`,
    "waypost demo shows it at work, and waypost check says what your settings mean.",
    `Commands\n${table([...usage, ["-h, --help; -v, --version"]], "  waypost ")}`,
    ...groups,
    "Each option is also a variable and a key in the config file: --check-ttl, WAYPOST_CHECK_TTL, check_ttl.\n" +
      "A flag beats the environment, which beats the file. WAYPOST_…_FILE reads a value from a file.",
  ].join("\n\n");
}
