// The page and its files, as text, so that the binary holds them.
import uplot from "uplot/dist/uPlot.esm.js" with { type: "text" };
import uplotStyle from "uplot/dist/uPlot.min.css" with { type: "text" };
import actions from "./page/actions.js" with { type: "text" };
import api from "./page/api.js" with { type: "text" };
import backlogs from "./page/backlogs.js" with { type: "text" };
import baseStyle from "./page/base.css" with { type: "text" };
import cardsStyle from "./page/cards.css" with { type: "text" };
import chart from "./page/chart.js" with { type: "text" };
import deadLetters from "./page/dead-letters.js" with { type: "text" };
import dom from "./page/dom.js" with { type: "text" };
import downloads from "./page/downloads.js" with { type: "text" };
import format from "./page/format.js" with { type: "text" };
import gate from "./page/gate.js" with { type: "text" };
import history from "./page/history.js" with { type: "text" };
import icon from "./page/icon.svg" with { type: "text" };
import index from "./page/index.html" with { type: "text" };
import layoutStyle from "./page/layout.css" with { type: "text" };
import main from "./page/main.js" with { type: "text" };
import missing from "./page/missing.js" with { type: "text" };
import nodeActions from "./page/node-actions.js" with { type: "text" };
import nodes from "./page/nodes.js" with { type: "text" };
import pace from "./page/pace.js" with { type: "text" };
import problems from "./page/problems.js" with { type: "text" };
import questions from "./page/questions.js" with { type: "text" };
import status from "./page/status.js" with { type: "text" };
import tablesStyle from "./page/tables.css" with { type: "text" };
import traffic from "./page/traffic.js" with { type: "text" };
import widgets from "./page/widgets.js" with { type: "text" };

interface PageFile {
  text: string;
  type: string;
}

const ASSETS = new Map(
  Object.entries({
    "uplot.js": uplot,
    "uplot.css": uplotStyle,
    "actions.js": actions,
    "api.js": api,
    "backlogs.js": backlogs,
    "base.css": baseStyle,
    "cards.css": cardsStyle,
    "chart.js": chart,
    "dead-letters.js": deadLetters,
    "dom.js": dom,
    "downloads.js": downloads,
    "format.js": format,
    "gate.js": gate,
    "history.js": history,
    "icon.svg": icon,
    "layout.css": layoutStyle,
    "main.js": main,
    "missing.js": missing,
    "node-actions.js": nodeActions,
    "nodes.js": nodes,
    "pace.js": pace,
    "problems.js": problems,
    "questions.js": questions,
    "status.js": status,
    "tables.css": tablesStyle,
    "traffic.js": traffic,
    "widgets.js": widgets,
  }),
);

export const PAGE: PageFile = { text: index, type: "text/html" };

export function assetNamed(name: string): PageFile | undefined {
  const text = ASSETS.get(name);
  const type = name.endsWith(".js") ? "text/javascript" : name.endsWith(".css") ? "text/css" : "image/svg+xml";
  return text === undefined ? undefined : { text, type };
}
