/** @import { Overview } from "../shapes.ts" */
import { ApiError, hasToken, read, setToken } from "./api.js";
import { messageOf } from "./format.js";
import { useEffect, useState } from "./ui.js";

const POLL_INTERVAL_MS = 2000;
const OVERDUE_MS = 2 * POLL_INTERVAL_MS;

/**
 * @typedef {object} Connection
 * @property {"Connecting" | "Live" | "Stale" | "Disconnected" | "Signed out"} state
 * @property {Overview} [overview] the latest, which stays through an outage
 * @property {number} [heardAt] when it came
 * @property {string} [fault] why there is no newer one
 * @property {number} refusals how many tokens the server has refused
 */

const refreshes = new EventTarget();

/** Reads the overview again at once, as after a change. */
export function refresh() {
  refreshes.dispatchEvent(new Event("refresh"));
}

/**
 * Runs `task` now, on each `refresh`, and an interval after each run that resolves to true, unless the tab is hidden.
 * Runs never overlap: refreshes that come during one make one more.
 * @param {() => Promise<boolean>} task
 */
function poll(task) {
  let [timer, isRunning, isWanted, goesOn] = [0, false, false, true];
  async function run() {
    isWanted = isRunning;
    if (isRunning) return;
    clearTimeout(timer);
    isRunning = true;
    goesOn = await task();
    isRunning = false;
    if (isWanted) void run();
    else timer = setTimeout(resume, POLL_INTERVAL_MS);
  }
  function resume() {
    if (goesOn && !document.hidden && !isRunning) void run();
  }
  document.addEventListener("visibilitychange", resume);
  refreshes.addEventListener("refresh", run);
  void run();
}

/** Follows the server for as long as the page is open. */
export function useConnection() {
  const [connection, setConnection] = useState(/** @type {Connection} */ ({ state: "Connecting", refusals: 0 }));

  function markOverdue() {
    setConnection((last) => {
      const isExplained = last.state === "Disconnected" || last.state === "Signed out";
      return isExplained ? last : { ...last, state: "Stale", fault: "Waypost is slow to answer." };
    });
  }

  function signOut() {
    const refused = Number(hasToken());
    setToken("");
    document.querySelector("dialog")?.close();
    setConnection(({ overview, refusals }) => ({ state: "Signed out", overview, refusals: refusals + refused }));
  }

  async function load() {
    const overdue = setTimeout(markOverdue, OVERDUE_MS);
    try {
      setConnection({ state: "Live", overview: await read("overview"), heardAt: Date.now(), refusals: 0 });
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) {
        signOut();
        return false;
      }
      setConnection((last) => ({ ...last, state: "Disconnected", fault: messageOf(error) }));
    } finally {
      clearTimeout(overdue);
    }
    return true;
  }

  useEffect(() => poll(load), []);
  return connection;
}
