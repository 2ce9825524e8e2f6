import type { ProblemView } from "../../admin/problem-routes.ts";
import { printable } from "../../base/log.ts";
import { counted } from "../../status/wording.ts";
import { type Api, ApiRefusal, type Listing } from "./api.ts";

/** The running server's problems, the worst first, as text for a terminal. Undefined when all is well. */
export async function describeProblems(api: Api): Promise<string | undefined> {
  const results = await api<Listing<ProblemView>>("GET", "/problems").then(
    (listing) => listing.results,
    (error: unknown) => {
      if (error instanceof ApiRefusal && error.status === 404) return undefined;
      throw error;
    },
  );
  if (!results) return "The server is an older Waypost, which lists no problems; restart it to upgrade.";
  if (results.length === 0) return undefined;
  const lines = results.flatMap(({ level, title, detail, since }) => [
    `  ${level.padEnd(4)}  ${printable(title)} (since ${since.replace(/\.\d+Z$/, "Z")})`,
    `        ${printable(detail)}`,
  ]);
  return [`${counted(results.length, "problem")}:`, ...lines].join("\n");
}
