// What the page reads from the admin API. It imports nothing, so that both the server and the browser can be checked
// against it.

export interface Overview {
  mode: "redirect" | "proxy" | "replicate";
  host: string;
  version: string;
  /** Both by the server's clock. */
  now: string;
  started_at: string;
  services: Service[];
  totals: Totals;
  traffic: Traffic;
  /** Whether the figures are made up. */
  is_demo: boolean;
  counting: "on" | "off" | "failing";
  /** The worst first. */
  problems: Problem[];
  /** Losses that have stopped, and so are no longer problems. */
  past_losses: Pick<Problem, "key" | "title" | "detail">[];
  /** Null in redirect mode; the reason, while the queue cannot be read. */
  queue: Queue | string | null;
}

export interface Problem {
  key: string;
  level: "bad" | "warn";
  title: string;
  detail: string;
  since: string;
  /** Whether `since` is only when the server first noticed it. */
  noticed: boolean;
}

/** Counted since the start. */
export interface Totals {
  requests: number;
  failbacks: number;
  unserved: number;
  server_errors: number;
  queued: number;
}

export interface Traffic {
  /** Requests a second just now; null in the first second. */
  speed: number | null;
  /** The requests that met each fate, among those by which the problems are judged. */
  recent: Record<"failbacks" | "unserved" | "server_errors", { part: number; whole: number }>;
  /** The last hour, oldest first: each total's growth a second, up to `ageMs` ago. */
  points: (Totals & { ageMs: number })[];
}

export interface Service {
  name: string;
  is_podcast: boolean;
  checks_files: boolean;
  reference_fault: { reason: string; since: string } | null;
  /** When the count of actual shares began. */
  shared_since: string;
  nodes: Node[];
  failback: Source | null;
}

/** A node or a failback. */
export interface Source {
  service: string;
  server: string;
  health: "unknown" | "up" | "down";
  reason: string;
  since: string;
  latency_ms: number | null;
  /** These three in redirect mode only. */
  facts?: { current: boolean | null };
  notes?: string[];
  checks?: { found: number; not_found: number };
}

export interface MirrorSettings {
  networks?: string[];
  country?: string[];
  continent?: string[];
  exclusive?: boolean;
  except?: string[];
  query?: string;
  partial?: boolean;
  location?: [number, number];
  sponsor?: string;
  sponsor_url?: string;
  contact?: string;
  escape_plus?: boolean;
}

export interface Node extends Source {
  exclusive?: boolean;
  partial?: boolean;
  host: string;
  port: number;
  name?: string | undefined;
  weight: number;
  priority: number;
  active: boolean;
  maintenance: boolean;
  backlog: number | null;
  serving: boolean;
  /** From 0 to 1: what weights, priorities and the policy give it, among the nodes that are serving. */
  share: number;
  /** The requests that `share` applies to: in replicate mode, reads. */
  requests: number;
  /** Those of them since the service's `shared_since`. */
  shared: number;
}

export interface Queue {
  backlogs: Backlog[];
  dead_letters: number;
}

export interface Backlog {
  consumer: string;
  /** Its node's name, or "the cluster". */
  name: string;
  depth: number;
  bytes: number;
  oldest_age_seconds: number;
  head: Entry | null;
  stuck_on: string | null;
  orphaned: boolean;
  per_second: number | null;
  eta_seconds: number | null;
  diverged: { method: string; path: string; status: number; other_status: number } | null;
}

export interface Entry {
  id: string;
  method: string;
  target: string;
  bytes: number;
  accepted_at: string;
}

export interface DeadLetter extends Entry {
  reason: string;
  died_at: string;
  consumer: string | null;
  expendable: boolean;
}

export type Fate = { waiting_for: string[]; status: number | null } & (
  | { state: "delivered" }
  | ({ state: "queued" } & Entry)
  | ({ state: "dead" } & DeadLetter)
);

export interface Count {
  key: string;
  requests: number;
  downloads: number;
}

export interface Episode {
  service: string;
  guid: string;
  title: string;
  published: string | null;
  file: string;
  downloads: number;
  first_day: number | null;
  first_7_days: number | null;
  first_30_days: number | null;
}

export interface Lacking {
  service: string;
  server: string;
  files: { file: string; reason: string; at: string }[];
}

export interface Explanation {
  service?: string;
  client: { address: string; country?: string };
  outcome: "node" | "failback" | "not found" | "mirror list" | "own route";
  location?: string;
  nodes: { server: string; name?: string; eligible: boolean; chance: number; reason: string; notes?: string[] }[];
}
