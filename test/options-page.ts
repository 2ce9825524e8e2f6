// Writes docs/options.md from the option table: npx bun test/options-page.ts
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { flagOf, OPTION_GROUPS } from "../src/config/options/index.ts";

const ROOT = join(import.meta.dirname, "..");
export const PAGE = join(ROOT, "docs/options.md");
export const COMMAND = "npx bun test/options-page.ts";

const code = (text) => `\`${text}\``;
const prose = (text) => text.replace(/[<*]/g, "\\$&").replace(/https?:\/\/\S+|(?<![\w-])--[a-z-]+/g, code);
const row = (cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;

function optionRow([name, option]) {
  const { kind, short, aliases = [], plainVariable } = option;
  const others = [short && `-${short}`, ...aliases.map((alias) => `--${alias}`), plainVariable].filter(Boolean);
  const notes = [
    option.perService && "per service",
    option.needsRestart && "restart",
    option.secret && "secret",
    others.length > 0 && `also ${others.map(code).join(", ")}`,
  ];
  return row([
    code(`--${flagOf(name)} ${kind.placeholder ?? ""}`.trim()),
    option.default === undefined ? prose(option.otherwise ?? "") : code(option.default),
    prose(option.help),
    notes.filter(Boolean).join("; "),
  ]);
}

export function optionsPage() {
  const groups = Object.entries(OPTION_GROUPS).map(([title, options]) =>
    [
      `## ${title}\n`,
      "| Flag | Default | Meaning | Notes |",
      "|---|---|---|---|",
      ...Object.entries(options).map(optionRow),
    ].join("\n"),
  );
  const input = `<!-- Generated from src/config/options/ by: ${COMMAND} -->

# Options

Each option is a flag, a variable and a top-level key in the config file: \`--check-ttl\`, \`WAYPOST_CHECK_TTL\` and
\`check_ttl\`. [Configuration](configuration.md) says which one wins, and how values are written.

| Note | Meaning |
|---|---|
| per service | A service in the file can have its own value |
| restart | A change takes effect only after a restart |
| secret | The value, or a URL's password and query, is never printed |

${groups.join("\n\n")}
`;
  const biome = join(ROOT, "node_modules/.bin/biome");
  return execFileSync(biome, ["format", `--stdin-file-path=${PAGE}`], { input, cwd: ROOT, encoding: "utf8" });
}

if (import.meta.main) writeFileSync(PAGE, optionsPage());
