// The page and its files, as text, so that the binary holds them.
import htm from "htm" with { type: "text" };
import uplot from "uplot/dist/uPlot.esm.js" with { type: "text" };
import uplotStyle from "uplot/dist/uPlot.min.css" with { type: "text" };
import actions from "./page/actions.js" with { type: "text" };
import api from "./page/api.js" with { type: "text" };
import audienceStyle from "./page/audience.css" with { type: "text" };
import audience from "./page/audience.js" with { type: "text" };
import backlogs from "./page/backlogs.js" with { type: "text" };
import baseStyle from "./page/base.css" with { type: "text" };
import breakdowns from "./page/breakdowns.js" with { type: "text" };
import cardsStyle from "./page/cards.css" with { type: "text" };
import chart from "./page/chart.js" with { type: "text" };
import connection from "./page/connection.js" with { type: "text" };
import counts from "./page/counts.js" with { type: "text" };
import days from "./page/days.js" with { type: "text" };
import deadLetters from "./page/dead-letters.js" with { type: "text" };
import downloads from "./page/downloads.js" with { type: "text" };
import episodeFigures from "./page/episode-figures.js" with { type: "text" };
import episodes from "./page/episodes.js" with { type: "text" };
import format from "./page/format.js" with { type: "text" };
import hooks from "./page/hooks.js" with { type: "text" };
import icon from "./page/icon.svg" with { type: "text" };
import index from "./page/index.html" with { type: "text" };
import layoutStyle from "./page/layout.css" with { type: "text" };
import main from "./page/main.js" with { type: "text" };
import mirrorFields from "./page/mirror-fields.js" with { type: "text" };
import missing from "./page/missing.js" with { type: "text" };
import nodeActions from "./page/node-actions.js" with { type: "text" };
import nodes from "./page/nodes.js" with { type: "text" };
import questions from "./page/questions.js" with { type: "text" };
import signIn from "./page/sign-in.js" with { type: "text" };
import status from "./page/status.js" with { type: "text" };
import table from "./page/table.js" with { type: "text" };
import tablesStyle from "./page/tables.css" with { type: "text" };
import traffic from "./page/traffic.js" with { type: "text" };
import ui from "./page/ui.js" with { type: "text" };
import widgets from "./page/widgets.js" with { type: "text" };
import { preact, preactHooks } from "./preact-source.js";

interface PageFile {
  text: string;
  type: string;
}

const ASSETS = new Map(
  Object.entries({
    "htm.js": htm,
    "preact.js": preact,
    "preact-hooks.js": preactHooks,
    "uplot.js": uplot,
    "uplot.css": uplotStyle,
    "actions.js": actions,
    "api.js": api,
    "audience.css": audienceStyle,
    "audience.js": audience,
    "backlogs.js": backlogs,
    "base.css": baseStyle,
    "breakdowns.js": breakdowns,
    "cards.css": cardsStyle,
    "chart.js": chart,
    "connection.js": connection,
    "counts.js": counts,
    "days.js": days,
    "dead-letters.js": deadLetters,
    "downloads.js": downloads,
    "episode-figures.js": episodeFigures,
    "episodes.js": episodes,
    "format.js": format,
    "hooks.js": hooks,
    "icon.svg": icon,
    "layout.css": layoutStyle,
    "main.js": main,
    "mirror-fields.js": mirrorFields,
    "missing.js": missing,
    "node-actions.js": nodeActions,
    "nodes.js": nodes,
    "questions.js": questions,
    "sign-in.js": signIn,
    "status.js": status,
    "table.js": table,
    "tables.css": tablesStyle,
    "traffic.js": traffic,
    "ui.js": ui,
    "widgets.js": widgets,
  }),
);

export const PAGE: PageFile = { text: index, type: "text/html" };

export function assetNamed(name: string): PageFile | undefined {
  const text = ASSETS.get(name);
  const type = name.endsWith(".js") ? "text/javascript" : name.endsWith(".css") ? "text/css" : "image/svg+xml";
  return text === undefined ? undefined : { text, type };
}
