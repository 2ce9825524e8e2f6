/** @import { Overview } from "../shapes.ts" */
/** @import { Connection } from "./connection.js" */
import { hasToken, setToken } from "./api.js";
import { Audience, NotCounting } from "./audience.js";
import { Backlogs } from "./backlogs.js";
import { useConnection } from "./connection.js";
import { DeadLetters } from "./dead-letters.js";
import { moment, span } from "./format.js";
import { OverviewContext } from "./hooks.js";
import { MissingFiles } from "./missing.js";
import { Nodes } from "./nodes.js";
import { Explain, FindEntry } from "./questions.js";
import { SignIn } from "./sign-in.js";
import { Status } from "./status.js";
import { Traffic } from "./traffic.js";
import { h, html, render, useLayoutEffect } from "./ui.js";

const TONES = { Connecting: "idle", Live: "good", Stale: "warn", Disconnected: "bad", "Signed out": "idle" };

function signOut() {
  setToken("");
  location.reload();
}

/** @param {Overview} overview */
function Identity({ mode, host, version, now, started_at }) {
  const uptime = span(Date.parse(now) - Date.parse(started_at));
  return html`<span class="mode">${mode} mode</span><span class="facts">${host} · ${version} · up ${uptime}</span>`;
}

/** @param {Connection} connection */
function Masthead({ state, overview }) {
  return html`<header class="masthead">
    <div class="column">
      <img src="assets/icon.svg" alt="" width="28" height="28" />
      <h1>Waypost</h1>
      <p id="identity">${overview && h(Identity, overview)}</p>
      <p id="link" class="state ${TONES[state]}">${state}</p>
      ${hasToken() && html`<button type="button" onClick=${signOut}>Sign out</button>`}
    </div>
  </header>`;
}

/** @param {Connection} connection */
function Outage({ state, fault, heardAt }) {
  const age = heardAt && ` What is shown is from ${moment(heardAt, Date.now())}.`;
  return html`<div class="status ${TONES[state]}">
    <header><h2>${state}</h2><p>${fault} This page keeps trying.${age}</p></header>
  </div>`;
}

function DemoNotice() {
  return html`<p class="caution" role="note">
    <strong>These figures are made up.</strong> This is the demo: the show, its history and its listeners do not exist.
  </p>`;
}

/** @param {{ overview: Overview, isStale: boolean }} props */
function Panels({ overview, isStale }) {
  const hasAudience = overview.counting !== "off";
  const audience = html`<${Audience} /><header class="part" id="operations"><h2>Operations</h2></header>`;
  const ofMode =
    overview.mode === "redirect"
      ? html`${!hasAudience && h(NotCounting, null)}<div class="halves"><${MissingFiles} /><${Explain} /></div>`
      : html`<${Backlogs} /><${DeadLetters} /><div class="halves"><${FindEntry} /></div>`;
  return html`<${OverviewContext.Provider} value=${overview}>
    <div id="panels" class=${isStale ? "stale" : ""}>
      <${Status} />${overview.is_demo && h(DemoNotice, null)}${hasAudience && audience}<${Traffic} /><${Nodes} />${ofMode}
    </div>
  <//>`;
}

/** @param {Connection} connection */
function titleOf({ state, overview }) {
  if (state !== "Live" || !overview) return `${state === "Signed out" ? "Sign in" : state} · Waypost`;
  return `${overview.problems.length > 0 ? `(${overview.problems.length}) ` : ""}Waypost · ${overview.host}`;
}

function App() {
  const connection = useConnection();
  const { state, overview, fault, refusals } = connection;
  useLayoutEffect(() => {
    document.title = titleOf(connection);
  }, [connection]);
  const panels = overview && h(Panels, { key: overview.mode, overview, isStale: fault !== undefined });
  return html`${h(Masthead, connection)}
    <main class="column">
      <div id="outage" role="alert">${fault !== undefined && h(Outage, connection)}</div>
      ${state === "Signed out" ? h(SignIn, { refusals }) : panels}
    </main>`;
}

render(h(App, null), /** @type {HTMLElement} */ (document.getElementById("app")));
