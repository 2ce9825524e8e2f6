/** The lists of OPAWG's user-agents-v2, each of which is a file of this name and `.json`. */
export const LIST_NAMES = ["bots", "apps", "libraries", "browsers", "devices", "referrers"] as const;

export type ListName = (typeof LIST_NAMES)[number];

export interface AgentEntry {
  name: string;
  /** A regular expression, with no flags. */
  pattern: string;
  /** `bot` marks a library that is no listener's. */
  category?: string | undefined;
}

/** In each list, the first entry that matches wins. */
export type AgentLists = Record<ListName, AgentEntry[]>;
