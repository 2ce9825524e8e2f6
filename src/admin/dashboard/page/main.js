/** @import { Overview } from "../shapes.ts" */
/** @import { Panel } from "./widgets.js" */
import { changes } from "./actions.js";
import { ApiError, hasToken, read, setToken } from "./api.js";
import { backlogsPanel } from "./backlogs.js";
import { deadLettersPanel } from "./dead-letters.js";
import { byId, el, show } from "./dom.js";
import { downloadsPanel } from "./downloads.js";
import { messageOf, moment, span } from "./format.js";
import { askForToken } from "./gate.js";
import { CounterHistory } from "./history.js";
import { missingPanel } from "./missing.js";
import { nodesPanel } from "./nodes.js";
import { poll } from "./pace.js";
import { entryPanel, explainPanel } from "./questions.js";
import { statusPanel } from "./status.js";
import { trafficPanel } from "./traffic.js";

const INTERVAL = 2000;
/** An answer that is this late has cost two polls. */
const OVERDUE = 2 * INTERVAL;

const history = new CounterHistory();
/** @type {{ mode: Overview["mode"], panels: Panel[] } | undefined} */
let view;
/** @type {number | undefined} */
let lastHeard;

/** @param {Overview} overview */
function buildView(overview) {
  const { mode } = overview;
  const common = [statusPanel(history), trafficPanel(mode, history), nodesPanel(overview)];
  const wide = mode === "redirect" ? [downloadsPanel()] : [backlogsPanel(overview), deadLettersPanel(overview)];
  const narrow = mode === "redirect" ? [missingPanel(overview), explainPanel()] : [entryPanel()];
  const lastRow = el("div", { class: "halves" }, ...narrow.map(({ element }) => element));
  byId("panels").replaceChildren(...[...common, ...wide].map(({ element }) => element), lastRow);
  return { mode, panels: [...common, ...wide, ...narrow] };
}

/**
 * @param {"good" | "idle" | "warn" | "bad"} tone
 * @param {string} text
 */
function showLink(tone, text) {
  const isStale = tone === "warn" || tone === "bad";
  byId("link").className = `state ${tone}`;
  show(byId("link"), text);
  byId("sign-out").hidden = !hasToken();
  byId("panels").hidden = tone === "idle";
  byId("panels").classList.toggle("stale", isStale);
  if (!isStale) show(byId("outage"));
}

/** @param {Overview} overview */
function showOverview(overview) {
  const { mode, host, version, now, started_at } = overview;
  lastHeard = Date.now();
  showLink("good", "Live");
  show(byId("gate"));
  const facts = `${host} · ${version} · up ${span(Date.parse(now) - Date.parse(started_at))}`;
  show(byId("identity"), el("span", { class: "mode" }, `${mode} mode`), el("span", { class: "facts" }, facts));
  history.add(overview);
  if (view?.mode !== mode) view = buildView(overview);
  for (const panel of view.panels) panel.update(overview);
}

/**
 * @param {"warn" | "bad"} tone
 * @param {string} title
 * @param {string} reason
 */
function showOutage(tone, title, reason) {
  showLink(tone, title);
  document.title = `${title} · Waypost`;
  const age = lastHeard && ` What is shown is from ${moment(lastHeard, Date.now())}.`;
  const text = el("p", {}, reason, " This page keeps trying.", age || undefined);
  show(byId("outage"), el("div", { class: `status ${tone}` }, el("header", {}, el("h2", {}, title), text)));
}

function showOverdue() {
  if (!byId("link").matches(".bad, .idle")) showOutage("warn", "Stale", "Waypost is slow to answer.");
}

function showGate() {
  const wasRefused = hasToken();
  setToken("");
  showLink("idle", "Signed out");
  document.title = "Sign in · Waypost";
  document.querySelector("dialog")?.close();
  askForToken(wasRefused, refresh);
}

const refresh = poll(INTERVAL, async () => {
  const overdue = setTimeout(showOverdue, OVERDUE);
  try {
    showOverview(await read("overview"));
  } catch (error) {
    if (error instanceof ApiError && error.status === 401) {
      showGate();
      return false;
    }
    if (!(error instanceof ApiError)) console.error(error);
    showOutage("bad", "Disconnected", messageOf(error));
  } finally {
    clearTimeout(overdue);
  }
  return true;
});

changes.addEventListener("change", refresh);
byId("sign-out").addEventListener("click", () => {
  setToken("");
  location.reload();
});
