import * as z from "zod/mini";
import { describeFileError, OperatorError } from "../../base/errors.ts";
import { readTextFile } from "../../config/text-file.ts";

/** OPAWG's bots.json, in which every entry is a bot. */
const SECOND_FORMAT = z.object({ entries: z.array(z.object({ pattern: z.string() })) });
/** OPAWG's older user-agents.json, which also lists apps. */
const FIRST_FORMAT = z.array(z.object({ user_agents: z.array(z.string()), bot: z.optional(z.boolean()) }));

function patternsIn(document: unknown): string[] {
  const patterns =
    SECOND_FORMAT.safeParse(document).data?.entries.map(({ pattern }) => pattern) ??
    FIRST_FORMAT.safeParse(document).data?.flatMap((entry) => (entry.bot ? entry.user_agents : []));
  if (!patterns) throw new Error('expected the OPAWG format, such as {"entries":[{"pattern":"^ExampleBot/"}]}');
  for (const pattern of patterns) {
    if (pattern === "") throw new Error("an empty pattern would match every listener; remove it");
    new RegExp(pattern);
  }
  return patterns;
}

/** The regular expressions in a `--bots-file`. */
export function readBotsFile(path: string): string[] {
  try {
    return patternsIn(JSON.parse(readTextFile(path)));
  } catch (error) {
    throw new OperatorError(`--bots-file: cannot use ${path}: ${describeFileError(error)}`);
  }
}
