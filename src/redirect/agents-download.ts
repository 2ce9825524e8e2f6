import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { describeFileError, messageOf, OperatorError } from "../base/errors.ts";
import { replaceFile } from "../base/files.ts";
import type { Log } from "../base/log.ts";
import { pause } from "../base/time.ts";
import { readTextFile } from "../config/text-file.ts";
import { readStart } from "../http/body.ts";
import type { Upstream } from "../http/upstream.ts";
import { probe } from "../pool/probe.ts";
import { OPTIONAL_LIST, parseAgentList } from "../stats/agents/files.ts";
import { type AgentEntry, type AgentLists, LIST_NAMES, type ListName } from "../stats/agents/lists.ts";
import type { Problem } from "../status/problem.ts";

const COPY_FILE = "agents.json";
const COPY_FORMAT = 1;
const COPY = z.object({ url: z.string(), read_at: z.iso.datetime(), lists: z.record(z.enum(LIST_NAMES), z.unknown()) });

const REFRESH_MS = 7 * 86_400_000;
const FIRST_RETRY_MS = 2000;
const LONGEST_RETRY_MS = 3_600_000;
const FETCH_TIMEOUT_MS = 30_000;
/** The largest of OPAWG's files has 160 KB. */
const MOST_BYTES = 1024 * 1024;

export interface AgentsDownloadDeps {
  url: string;
  /** The `--data` folder. */
  folder: string;
  upstream: Upstream;
  log: Log;
  onLists(lists: AgentLists): void;
}

/** Reads OPAWG's files from `--agents URL` once a week, and keeps the last good set for restarts and outages. */
export class AgentsDownload {
  private readonly stopping = new AbortController();
  private readAt: number | undefined;
  private fault: { reason: string; since: number } | undefined;

  constructor(private readonly deps: AgentsDownloadDeps) {}

  /** Puts the kept copy in use, and returns without waiting for the network. A copy of a newer format is refused. */
  start(): void {
    this.loadCopy();
    void this.run();
  }

  close(): void {
    this.stopping.abort();
  }

  problems(): Problem[] {
    if (!this.fault) return [];
    const inUse =
      this.readAt === undefined
        ? "The built-in table"
        : `The copy of ${new Date(this.readAt).toISOString().slice(0, 10)}`;
    const detail = `${this.fault.reason}. ${inUse} is in use.`;
    return [
      { key: "agents", level: "warn", title: "The --agents lists cannot be updated", detail, since: this.fault.since },
    ];
  }

  private get copyPath(): string {
    return join(this.deps.folder, COPY_FILE);
  }

  private loadCopy(): void {
    const { url, log, onLists } = this.deps;
    if (!existsSync(this.copyPath)) return;
    try {
      const document = JSON.parse(readTextFile(this.copyPath));
      if (document?.version > COPY_FORMAT)
        throw new OperatorError(`${this.copyPath} was written by a newer Waypost; upgrade, or move the file away`);
      const copy = COPY.parse(document);
      const lists = LIST_NAMES.map((name) => [name, parseAgentList(JSON.stringify({ entries: copy.lists[name] }))]);
      if (copy.url !== url) return;
      onLists(Object.fromEntries(lists));
      this.readAt = Math.min(Date.parse(copy.read_at), Date.now());
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      log.warn("the kept copy of the --agents lists is damaged; reading them again", { file: this.copyPath });
    }
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    let wait = (this.readAt ?? 0) + REFRESH_MS - Date.now();
    for (let failures = 0; ; ) {
      if (wait > 0) await pause(wait, signal);
      if (signal.aborted) return;
      try {
        await this.refresh();
        this.fault = undefined;
        [wait, failures] = [REFRESH_MS, 0];
      } catch (error) {
        const reason = messageOf(error);
        if (reason !== this.fault?.reason && !signal.aborted)
          this.deps.log.warn("cannot update the --agents lists", { reason });
        this.fault = { reason, since: this.fault?.since ?? Date.now() };
        wait = Math.min(FIRST_RETRY_MS * 2 ** failures++, LONGEST_RETRY_MS);
      }
    }
  }

  /** A new app in one list may need a change in another, so they are taken all together or not at all. */
  private async refresh(): Promise<void> {
    const { url, log, onLists } = this.deps;
    const lists = {} as AgentLists;
    for (const name of LIST_NAMES) {
      lists[name] = await this.fetchList(name).catch((error) => {
        throw new Error(`${url}/${name}.json: ${messageOf(error)}`);
      });
      if (this.stopping.signal.aborted) return;
    }
    onLists(lists);
    this.readAt = Date.now();
    try {
      const copy = { version: COPY_FORMAT, url, read_at: new Date(this.readAt).toISOString(), lists };
      replaceFile(this.copyPath, JSON.stringify(copy));
    } catch (error) {
      throw new Error(`cannot write ${this.copyPath}: ${describeFileError(error)}`);
    }
    log.info("read the --agents lists", { url, apps: lists.apps.length, bots: lists.bots.length });
  }

  private async fetchList(name: ListName): Promise<AgentEntry[]> {
    const url = `${this.deps.url}/${name}.json`;
    const result = await probe(this.deps.upstream, { url, method: "GET", timeout: FETCH_TIMEOUT_MS });
    if (!result.response) throw new Error(result.reason);
    const { status, body } = result.response;
    if (status !== 200) {
      body.cancel();
      if (status === 404 && name === OPTIONAL_LIST) return [];
      throw new Error(`status ${status}`);
    }
    const bytes = await readStart(body, FETCH_TIMEOUT_MS, (start) => start.length > MOST_BYTES);
    if (bytes.length > MOST_BYTES) throw new Error("it is larger than 1 MiB");
    return parseAgentList(new TextDecoder().decode(bytes));
  }
}
