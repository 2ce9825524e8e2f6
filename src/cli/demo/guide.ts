import { table } from "../command.ts";
import { EPISODE, OLD_EPISODE } from "./show.ts";
import type { Site } from "./site.ts";

/** What the demo prints: what is running, and what to try. */
export function guide(url: string, dashboardUrl: string, { mirrors, archive, website }: Site): string {
  const servers = [
    ["Waypost", url],
    ...mirrors.map((mirror, index) => [
      `mirror ${index + 1}`,
      mirror.url,
      `weight ${mirror.weight}${mirror.hasEpisode ? "" : `, lacks ${EPISODE}`}`,
    ]),
    ["archive", archive.url, `the failback; it alone has ${OLD_EPISODE}`],
    ["feed", website.feedUrl, "for a podcast app on this machine"],
  ];
  const trials = [
    ["A redirect, never to the mirror that lacks the file", `curl -i ${url}${EPISODE}`],
    ["The same in rlb's URL form", `curl -i '${url}/api/v1/jump/default?url=${EPISODE}'`],
    ["No mirror has this one, so it comes from the archive", `curl -i ${url}${OLD_EPISODE}`],
    ["Download an episode with the user agent of an app, so that it counts", `curl -LO -A Castro/1 ${url}${EPISODE}`],
    ["Each episode's figures, for a spreadsheet", `curl '${dashboardUrl}episodes?format=csv'`],
    ["Are all mirrors up?", `curl ${url}/api/v1/status`],
  ];
  return [
    `The demo is running, on this machine only.\n\n${table(servers, "  ")}`,
    `The show, its two months of history and its trickle of listeners are all made up.\nOpen the dashboard in a browser:\n\n  ${dashboardUrl}`,
    "Try these in another terminal:",
    ...trials.map(([purpose, command]) => `  # ${purpose}\n  ${command}`),
    "Ctrl-C stops it.",
  ].join("\n\n");
}
