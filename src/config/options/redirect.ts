import { baseUrl, duration, httpUrl, integer, text, toggle } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

export const redirect = {
  failback: { kind: baseUrl, help: "Last-resort base URL; turns the file check on", perService: true },
  checkFiles: {
    kind: toggle,
    otherwise: "on with a failback",
    help: "Ask a mirror whether it has the file before sending anyone there",
    perService: true,
  },
  checkTtl: {
    kind: duration(),
    default: "30s",
    help: 'How long "has the file" is believed; 0 asks every time',
    perService: true,
  },
  missTtl: {
    kind: duration(),
    default: "5s",
    help: 'How long "lacks the file" is believed; 0 asks every time',
    perService: true,
  },
  redirectTtl: {
    kind: duration(0, 365),
    default: "0",
    help: "How long clients and caches may keep a redirect",
    perService: true,
  },
  sticky: { kind: toggle, default: "off", help: "Keep each client on one mirror", perService: true },
  noNodeMessage: {
    kind: text("HTML"),
    default: "<h1>Not available</h1>",
    help: "The 404 page for an unknown service, or when no node can serve",
  },
  stats: {
    kind: httpUrl,
    short: "s",
    plainVariable: "STATS",
    help: "URL that gets a POST for each redirect",
    secret: "url",
  },
  statsBatch: {
    kind: integer(1, 10_000),
    default: "1",
    help: "Above 1, up to this many records go in each POST, as NDJSON",
  },
  shortenAddresses: {
    kind: toggle,
    default: "off",
    help: "Cut client addresses to their /24 or /48 in stats and logs",
  },
} as const satisfies OptionGroup;
