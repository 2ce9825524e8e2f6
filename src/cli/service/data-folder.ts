import { chownSync, existsSync, mkdirSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { OperatorError } from "../../base/errors.ts";
import { QUEUE_FILE } from "../../queue/log.ts";
import { STATE_FOLDER, USER } from "../../server/service-layout.ts";
import type { Account } from "./system.ts";

/** Folders that the unit's sandbox hides from the service, or that a reboot empties. */
const HIDDEN_OR_TEMPORARY = /^\/(?:root|home|run|tmp|var\/tmp|dev|proc|sys)(?:\/|$)/;

export function holdsData(folder: string): boolean {
  return existsSync(folder) && readdirSync(folder).some((name) => name !== "lost+found");
}

function resolveLinks(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(resolveLinks(dirname(path)), basename(path));
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function moveAdvice(from: string, to: string): string {
  const move = `mv -T ${shellWord(from)} ${shellWord(to)}`;
  if (!holdsData(to)) return `stop the Waypost that uses it, and run ${move}`;
  const aside = `mv -T ${shellWord(to)} ${shellWord(`${to}.old`)}`;
  return `let the service's own queue empty, stop it and the Waypost that uses this folder, and run ${aside} && ${move}`;
}

/** Refuses a folder that the service could not reach, and an install that would leave a queue behind. */
export function checkDataFolder(folder: string, workingFolder: string): void {
  if (folder !== STATE_FOLDER && HIDDEN_OR_TEMPORARY.test(resolveLinks(folder))) {
    const advice = holdsData(folder) ? `; first ${moveAdvice(folder, STATE_FOLDER)}` : "";
    throw new OperatorError(
      `--data: the service cannot keep its data in ${folder}, since home and temporary folders are closed to it. ` +
        `Leave the option out to use ${STATE_FOLDER}${advice}`,
    );
  }
  const earlier = join(workingFolder, "waypost-data");
  if (!holdsData(earlier) || resolveLinks(earlier) === resolveLinks(folder)) return;
  // If the service has other data or was given --data, a trial run's folder blocks the install only when it has a
  // queue.
  if ((folder !== STATE_FOLDER || holdsData(folder)) && !existsSync(join(earlier, QUEUE_FILE))) return;
  throw new OperatorError(
    `${earlier} holds the data of an earlier run, perhaps with queued requests. To take it over, ` +
      `${moveAdvice(earlier, folder)}; otherwise move it away. Then install again`,
  );
}

/**
 * systemd creates the default folder. Any other is given to the service's user only when empty, lest it be all of /srv.
 */
export function prepareDataFolder(folder: string, { uid, gid }: Account): void {
  if (folder === STATE_FOLDER) return;
  if (holdsData(folder) && statSync(folder).uid !== uid) {
    throw new OperatorError(
      `--data: ${folder} is not empty, and is not the user ${USER}'s. If it holds only Waypost's data, run ` +
        `chown -R ${USER}: ${shellWord(folder)}; otherwise name a new folder`,
    );
  }
  const umask = process.umask(0o022);
  mkdirSync(dirname(folder), { recursive: true });
  process.umask(umask);
  for (let parent = dirname(resolveLinks(folder)); parent !== "/"; parent = dirname(parent)) {
    const { mode, ...owner } = statSync(parent);
    if (mode & (owner.uid === uid ? 0o100 : owner.gid === gid ? 0o010 : 0o001)) continue;
    throw new OperatorError(`--data: the user ${USER} may not enter ${parent}; open it, or name another folder`);
  }
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  chownSync(folder, uid, gid);
}
