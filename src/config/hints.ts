import { NODE_FIELDS } from "./node-fields.ts";
import { fileKeyOf, OPTION_NAMES } from "./options/index.ts";
import { nearestTo } from "./report.ts";

const FOR_A_NODE = "mirror server url backend upstream endpoint target origin";

/** By our key, what other programs call it. A word may stand for several keys; the first that fits its place wins. */
const SYNONYMS: Record<string, string> = {
  nodes: `${FOR_A_NODE} node hosts peer replica`,
  server: `${FOR_A_NODE} node uri address addr host port base base_url href link`,
  services: "service pool",
  conf: "config config_file conf_file file settings",
  failback: "fallback fallback_url failback_url failover backup archive",
  reference: "master primary source",
  feed: "rss rss_url feed_url",
  host: "bind bind_address address addr interface ip",
  port: "listen listen_port http_port",
  data: "data_dir data_folder data_path dir state_dir storage db database",
  ping: "health health_check healthcheck health_path health_url check_path ping_path ping_url",
  refresh: "interval check_interval ping_interval health_interval",
  check_files: "check file_check verify",
  check_ttl: "ttl cache cache_ttl",
  geoip: "geo geoip_db mmdb maxmind",
  stats: "stats_url analytics",
  alert: "webhook alert_url notify slack discord",
  acme_domains: "domain hostname acme letsencrypt https tls ssl",
  acme_email: "email",
  tls_cert: "cert certificate cert_file ssl_cert ssl_certificate",
  tls_key: "key key_file ssl_key ssl_certificate_key",
  api_port: "admin admin_port dashboard dashboard_port metrics_port",
  api_host: "admin_host dashboard_host",
  api_token: "token admin_token api_key password secret",
  dbg: "debug verbose log_level",
  policy: "strategy algorithm balance",
  trusted_proxies: "trust_proxy real_ip",
  active: "enabled enable",
  name: "label id title",
  weight: "share ratio",
  country: "countries",
  networks: "cidr subnet",
  location: "coordinates lat latitude lon longitude",
  query: "token sas",
};

const OPTION_KEYS = new Set(OPTION_NAMES.map(fileKeyOf));
const NODE_KEYS = new Set(NODE_FIELDS.flatMap(([name, { kind }]) => (kind ? fileKeyOf(name) : [])));

/** `--check-ttl` and `WAYPOST_CHECK_TTL` are both `check_ttl`. */
function keyOf(name: string): string {
  return name
    .toLowerCase()
    .replace(/^(?:-+|waypost_)/, "")
    .replaceAll("-", "_");
}

export function isOptionKey(key: string): boolean {
  return OPTION_KEYS.has(key);
}

/** What an unknown flag, variable or key most likely stands for among the `known` ones, to end a message; or nothing. */
export function hintFor(name: string, known: Iterable<string>): string {
  const key = keyOf(name);
  const spellings = new Map([...known].map((spelling) => [keyOf(spelling), spelling]));
  const words = [key, key.replace(/s$/, "")];
  const meant = Object.keys(SYNONYMS).find(
    (ours) => spellings.has(ours) && SYNONYMS[ours]?.split(" ").some((word) => words.includes(word)),
  );
  if (meant) return `; did you mean ${spellings.get(meant)}?`;
  if (spellings.has("nodes") && NODE_KEYS.has(key)) return `; it belongs to a node, as in https://a.example;${key}=…`;
  if (spellings.has("server") && isOptionKey(key)) return "; it is an option, so set it outside the node";
  // Without the prefix, which would make any two short names seem near.
  const nearest = nearestTo(key, spellings.keys());
  return nearest === undefined ? "" : `; did you mean ${spellings.get(nearest)}?`;
}
