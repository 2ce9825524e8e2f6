import { checkDeadline } from "../../config/config.ts";
import { withEscapedPlus } from "../../config/node.ts";
import { discard } from "../../http/body.ts";
import { headerValue } from "../../http/headers.ts";
import type { Upstream } from "../../http/upstream.ts";
import type { Pool } from "../../pool/pool.ts";
import { type ProbeAnswer, probe } from "../../pool/probe.ts";
import type { Source } from "../../pool/source.ts";
import type { FileRef } from "../../redirect/check/answer-cache.ts";
import { type Ask, findFile } from "../../redirect/check/inquiry.ts";
import type { Verdict } from "../../redirect/check/verdict.ts";
import { PoliteHost } from "./polite-host.ts";

const MOST_IN_FLIGHT_PER_HOST = 4;
const MOST_HOSTS_AT_ONCE = 64;

/** What one source does with one file. */
export interface Copy {
  source: Source;
  verdict: Verdict;
  /** The rest is known only where it has the file. */
  type?: string | undefined;
  rangeStatus?: number | undefined;
  stepsDown?: boolean;
}

/** A drained node may be drained because it is broken, and must not hold up an episode. */
export function sourcesToAsk({ sources }: Pool): Source[] {
  return sources.filter(({ config }) => config.active && !config.maintenance);
}

async function atMost<Value>(
  most: number,
  values: Iterable<Value>,
  visit: (value: Value) => Promise<unknown>,
): Promise<void> {
  const shared = Iterator.from(values);
  const work = async (): Promise<void> => {
    for (const value of shared) await visit(value);
  };
  await Promise.all(Array.from({ length: most }, work));
}

/** Asks sources for files as the file check does, and then for a range, as a player does. */
export class Inspector {
  private readonly hosts = new Map<string, PoliteHost>();

  constructor(private readonly upstream: Upstream) {}

  /** For each file, the copy of each of its sources, in their order. */
  async inspect(files: readonly FileRef[], onProgress: (done: number, total: number) => void): Promise<Copy[][]> {
    const copies = files.map((): Copy[] => []);
    const jobs = files.flatMap((file, row) =>
      sourcesToAsk(file.pool).map((source, column) => ({ file, source, column, found: copies[row] as Copy[] })),
    );
    let done = 0;
    onProgress(done, jobs.length);
    const byHost = Map.groupBy(jobs, ({ source }) => source.origin.host);
    await atMost(MOST_HOSTS_AT_ONCE, byHost, ([name, own]) => {
      const host = this.hosts.get(name) ?? new PoliteHost();
      this.hosts.set(name, host);
      host.beginRound();
      return atMost(MOST_IN_FLIGHT_PER_HOST, own, async ({ file, source, column, found }) => {
        found[column] = await this.inspectOne(host, source, file);
        onProgress(++done, jobs.length);
      });
    });
    return copies;
  }

  private async inspectOne(host: PoliteHost, source: Source, file: FileRef): Promise<Copy> {
    const { pool, fileId } = file;
    const answers: ProbeAnswer[] = [];
    const ask: Ask = (target, method) =>
      host.ask(fileId, async () => {
        const result = await probe(this.upstream, {
          url: source.urlOf(target),
          method,
          timeout: checkDeadline(pool.options),
          mayDropHead: source.role === "node" && (source.config.method ?? pool.options.pingMethod) === "GET",
          acceptIcy: true,
        });
        if (!result.response) return result;
        answers.push(result);
        // A 200 to a range may be the whole file.
        if (result.response.status === 200) result.response.body.cancel();
        else discard(result.response.body);
        return result;
      });

    const found = await findFile(ask, source, file);
    if (found.finding !== "has") return { source, verdict: found };
    // No listener is sent to the reference, so only its size matters.
    if (source.role === "reference") return { source, verdict: found };
    const last = answers.at(-1);
    const hasTriedRange = last?.askedRange && last.response.status < 300;
    const ranged = hasTriedRange
      ? found
      : await ask(found.escapesPlus ? withEscapedPlus(fileId) : fileId, "first byte");
    if (ranged.finding !== "has") {
      return { source, verdict: { ...ranged, reason: `${ranged.reason} to a request for a range` } };
    }
    const { response, steppedDown } = answers.at(-1) as ProbeAnswer;
    return {
      source,
      verdict: { ...ranged, length: ranged.length ?? found.length },
      type: /^[^;\s]{1,100}/.exec(headerValue(response.headers, "content-type") ?? "")?.[0].toLowerCase(),
      rangeStatus: response.status,
      stepsDown: steppedDown || last?.steppedDown === true,
    };
  }
}
