import { RecentMap } from "../../base/recent-map.ts";
import { headerText } from "../../http/headers.ts";
import { BUILT_IN_LISTS, FEED_POLLER } from "./built-in.ts";
import type { AgentEntry, AgentLists } from "./lists.ts";

// Cubot makes phones. A URL in the agent proves nothing: podcast apps put one there too.
const CRAWLER =
  /(?<!cu)bot(?![a-z])|crawl|spider|slurp|scrapy|facebookexternalhit|meta-external|meta-webindexer|googleother|google-(?:inspectiontool|extended)|headlesschrome|uptime|pingdom|^waypost\//i;
/** An Apple Watch copying an episode that the listener's phone has already downloaded. */
const WATCH_COPY = /^atc\/|\(null\)\/\(null\) watchOS/;

const UNKNOWN = "unknown";
const CACHED_CHARACTERS = 1024 * 1024;
const ENTRY_COST = 50;

/** What a user agent says about a client. Only a podcast's listeners have an app and a device. */
export interface Agent {
  kind: "person" | "crawler" | "feed poller" | "watch" | "empty";
  app?: string;
  device?: string;
  isBrowser?: boolean;
}

type Matcher = (text: string) => AgentEntry | undefined;

function matcher(entries: AgentEntry[]): Matcher {
  const compiled = entries.map((entry) => ({ entry, pattern: new RegExp(entry.pattern) }));
  return (text) => compiled.find(({ pattern }) => pattern.test(text))?.entry;
}

/** Trying a thousand patterns is slow, and the same few agents come again and again. */
function cached<Result>(work: (header: string) => Result): (header: string) => Result {
  const results = new RecentMap<string, Result>(CACHED_CHARACTERS, (header) => ENTRY_COST + header.length);
  return (header) => {
    let result = results.get(header);
    if (result === undefined) {
      result = work(header);
      results.set(header, result);
    }
    return result;
  };
}

function podcastRule(lists: AgentLists, isOperatorsBot: (agent: string) => boolean): (agent: string) => Agent {
  const bot = matcher(lists.bots);
  const app = matcher(lists.apps);
  const library = matcher(lists.libraries);
  const browser = matcher(lists.browsers);
  const device = matcher(lists.devices);
  // OPAWG knows apps whose names look like a crawler's. The built-in table does not, so "PodverseBot" must not pass.
  const appsComeFirst = lists !== BUILT_IN_LISTS;
  return (agent) => {
    if (agent.trim() === "") return { kind: "empty" };
    if (WATCH_COPY.test(agent)) return { kind: "watch" };
    if (bot(agent) || isOperatorsBot(agent)) return { kind: FEED_POLLER.test(agent) ? "feed poller" : "crawler" };
    const asApp = app(agent);
    const player = asApp ?? library(agent);
    if (player?.category === "bot" || (!(asApp && appsComeFirst) && CRAWLER.test(agent))) return { kind: "crawler" };
    const named = player ?? browser(agent);
    return {
      kind: "person",
      app: named?.name ?? UNKNOWN,
      device: device(agent)?.name ?? UNKNOWN,
      isBrowser: named !== player,
    };
  };
}

/** Reads User-Agent headers. A podcast has rules of its own, because curl is a user of software and no listener. */
export class AgentClassifier {
  readonly ofSoftware: (agent: string) => Agent;
  private readonly byAgent: (agent: string) => Agent;
  private readonly webPlayer: (referer: string) => string;

  /** `botPatterns` are those of `--bots-file`. */
  constructor(botPatterns: readonly string[], lists: AgentLists = BUILT_IN_LISTS) {
    const bots = botPatterns.map((pattern) => new RegExp(pattern));
    const isOperatorsBot = (agent: string): boolean => bots.some((bot) => bot.test(agent));
    const [rule, referrer] = [podcastRule(lists, isOperatorsBot), matcher(lists.referrers)];
    this.ofSoftware = cached((agent) => ({
      kind: CRAWLER.test(agent) || isOperatorsBot(headerText(agent)) ? "crawler" : "person",
    }));
    this.byAgent = cached((agent) => rule(headerText(agent)));
    this.webPlayer = cached((referer) => referrer(headerText(referer))?.name ?? "");
  }

  /** A browser on the page of a known web player counts as that player. */
  ofPodcast(userAgent: string, referer: string): Agent {
    const agent = this.byAgent(userAgent);
    const app = agent.isBrowser && referer !== "" && this.webPlayer(referer);
    return app ? { ...agent, app } : agent;
  }
}
