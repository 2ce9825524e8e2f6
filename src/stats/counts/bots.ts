import { RecentMap } from "../../base/recent-map.ts";

// Cubot makes phones. A URL in the agent proves nothing: podcast apps put one there too.
const CRAWLER =
  /(?<!cu)bot(?![a-z])|crawl|spider|slurp|scrapy|facebookexternalhit|meta-external|meta-webindexer|googleother|google-(?:inspectiontool|extended)|headlesschrome|uptime|pingdom|^waypost\//i;
const REMEMBERED_CHARACTERS = 2 * 1024 * 1024;
const ENTRY_COST = 50;

/** Returns the test of whether a user agent is a crawler, by Waypost's rule or one of the operator's patterns. */
export function botRule(patterns: readonly string[]): (agent: string) => boolean {
  const rules = [CRAWLER, ...patterns.map((pattern) => new RegExp(pattern))];
  const known = new RecentMap<string, boolean>(REMEMBERED_CHARACTERS, (agent) => ENTRY_COST + agent.length);
  return (agent) => {
    let isBot = known.get(agent);
    if (isBot === undefined) {
      isBot = rules.some((rule) => rule.test(agent));
      known.set(agent, isBot);
    }
    return isBot;
  };
}
