import { chownSync, existsSync, mkdirSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { codeOf, OperatorError } from "../../base/errors.ts";
import { QUEUE_FILE } from "../../queue/log.ts";
import { STATE_FOLDER, USER } from "../../server/service-layout.ts";
import { type Account, findAccount } from "./system.ts";

/** Folders that the unit's sandbox hides from the service, or that a reboot empties. */
const HIDDEN_OR_TEMPORARY = /^\/(?:root|home|run|tmp|var\/tmp|dev|proc|sys)(?:\/|$)/;

export function holdsData(folder: string): boolean {
  try {
    return existsSync(folder) && readdirSync(folder).some((name) => name !== "lost+found");
  } catch (error) {
    // `install --print` needs no root, and the service's own folder is closed to other users.
    if (codeOf(error) === "EACCES") return true;
    throw error;
  }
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

function requireVisible(folder: string): void {
  if (HIDDEN_OR_TEMPORARY.test(resolveLinks(folder))) {
    const advice = holdsData(folder) ? `; first ${moveAdvice(folder, STATE_FOLDER)}` : "";
    throw new OperatorError(
      `--data: the service cannot keep its data in ${folder}, since home and temporary folders are closed to it. ` +
        `Leave the option out to use ${STATE_FOLDER}${advice}`,
    );
  }
}

/** A folder is given to the service's user only when empty, lest it be all of /srv. */
function requireUsable(folder: string, account: Account | undefined): void {
  if (holdsData(folder) && statSync(folder).uid !== account?.uid) {
    const create = account ? "" : `useradd --system --user-group --shell /usr/sbin/nologin ${USER} && `;
    throw new OperatorError(
      `--data: ${folder} is not empty, and is not the user ${USER}'s. If it holds only Waypost's data, run ` +
        `${create}chown -R ${USER}: ${shellWord(folder)}; otherwise name a new folder`,
    );
  }
  for (let parent = dirname(resolveLinks(folder)); parent !== "/"; parent = dirname(parent)) {
    if (!existsSync(parent)) continue;
    const stats = statSync(parent);
    if (!stats.isDirectory()) throw new OperatorError(`--data: ${parent} is not a folder`);
    if (stats.mode & (stats.uid === account?.uid ? 0o100 : stats.gid === account?.gid ? 0o010 : 0o001)) continue;
    throw new OperatorError(`--data: the user ${USER} may not enter ${parent}; open it, or name another folder`);
  }
}

/** Refuses a folder that the service could not use, and an install that would leave a queue behind. Writes nothing. */
export function checkDataFolder(folder: string, workingFolder: string): void {
  if (folder !== STATE_FOLDER) {
    requireVisible(folder);
    requireUsable(folder, findAccount());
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

export function prepareDataFolder(folder: string, { uid, gid }: Account): void {
  // systemd creates the default folder.
  if (folder === STATE_FOLDER) return;
  const umask = process.umask(0o022);
  mkdirSync(dirname(folder), { recursive: true });
  process.umask(umask);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  chownSync(folder, uid, gid);
}
