import { statSync } from "node:fs";
import process from "node:process";
import type { ReloadOutcome } from "../admin/reload-route.ts";
import { messageOf, OperatorError } from "../base/errors.ts";
import { formatFields, type Log } from "../base/log.ts";
import { Mutex } from "../base/mutex.ts";
import type { Config, Live } from "../config/config.ts";
import type { Loaded } from "../config/load.ts";
import { fileKeyOf, OPTION_NAMES, OPTIONS, type OptionName } from "../config/options/index.ts";
import { ConfigError } from "../config/report.ts";
import type { CertificateSource } from "../tls/source.ts";
import type { App } from "./app.ts";
import { COPIES_FOLDER, ORIGINAL_VARIABLE } from "./service-layout.ts";

const TLS_SWITCHES: readonly OptionName[] = ["tlsCert", "tlsKey", "acmeDomains"];

export const RESTART_OPTIONS = OPTION_NAMES.filter((name) => OPTIONS[name].needsRestart || TLS_SWITCHES.includes(name));

/** The options that differ, and that only a restart can change. */
export function changesForRestart(next: Config, running: Config): OptionName[] {
  // A listener's certificate can change, but not whether it has one, or where that comes from.
  const tlsSwitched = TLS_SWITCHES.some((name) => (next[name] === undefined) !== (running[name] === undefined));
  const held = RESTART_OPTIONS.filter((name) => tlsSwitched || !TLS_SWITCHES.includes(name));
  return held.filter((name) => JSON.stringify(next[name]) !== JSON.stringify(running[name]));
}

/** Keeps the running value of each option that needs a restart, and returns those that `next` had changed. */
function holdBack(next: Config, running: Config): OptionName[] {
  const changed = changesForRestart(next, running);
  Object.assign(next, Object.fromEntries(changed.map((name) => [name, running[name]])));
  return changed;
}

/** The service reads a copy of the config file, and the operator edits the original. */
function namingOriginal(text: string): string {
  const original = process.env[ORIGINAL_VARIABLE];
  return original ? text.replaceAll(`${COPIES_FOLDER}/conf`, () => original) : text;
}

/** Reads the settings again and puts them in force, all or nothing, one reload at a time. */
export class Reloader {
  /** What the app logs through this during a reload, such as a backlog left without its node, joins the outcome. */
  readonly log: Log;
  private readonly mutex = new Mutex();
  private heard: string[] | undefined;
  private closed = false;

  constructor(
    private readonly live: Live,
    private readonly load: () => Promise<Loaded>,
    log: Log,
  ) {
    this.log = {
      ...log,
      warn: (message, fields = {}) => {
        this.heard?.push(message + formatFields(fields));
        log.warn(message, fields);
      },
    };
  }

  /** Never rejects. */
  reload(app: App, certificates: CertificateSource | undefined): Promise<ReloadOutcome> {
    return this.mutex.run(async () => {
      const warnings: string[] = [];
      this.heard = warnings;
      try {
        const needsRestart = await this.apply(app, certificates);
        this.log.info("reloaded");
        return { errors: [], warnings, needsRestart };
      } catch (error) {
        const errors = (error instanceof ConfigError ? error.problems : [messageOf(error)]).map(namingOriginal);
        for (const reason of errors) this.log.error("the reload failed, and changed nothing", { reason });
        return { errors, warnings: [], needsRestart: [] };
      } finally {
        this.heard = undefined;
      }
    });
  }

  /** Waits for a reload that is under way, and refuses later ones. */
  close(): Promise<void> {
    return this.mutex.run(async () => {
      this.closed = true;
    });
  }

  private async apply(app: App, certificates: CertificateSource | undefined): Promise<string[]> {
    const running = this.live.current;
    if (this.closed) throw new OperatorError("Waypost is stopping");
    // Opening a pipe again would block the whole server.
    if (running.conf !== undefined && statSync(running.conf, { throwIfNoEntry: false })?.isFile() === false) {
      throw new OperatorError(`${running.conf} is not a regular file, so it cannot be read again`);
    }
    const { config: next, settings, warnings } = await this.load();
    // Nodes that are meant for a proxy must not be handed to clients in redirects, nor mirrors be sent writes.
    if (next.mode !== running.mode) {
      throw new OperatorError(`mode: the change from ${running.mode} to ${next.mode} needs a restart`);
    }
    const held = holdBack(next, running);
    const adoptCertificate = certificates?.prepare(next);
    try {
      await app.adopt(next);
      adoptCertificate?.();
    } catch (error) {
      if (this.live.current !== next) throw error;
      warnings.push(`the settings are in force, but a step failed; reload again: ${messageOf(error)}`);
    }
    for (const name of held) {
      warnings.push(`${settings.get(name)?.where ?? fileKeyOf(name)}: needs a restart; the old value stays until then`);
    }
    for (const warning of warnings) this.log.warn(namingOriginal(warning));
    return held.map(fileKeyOf);
  }
}
