import { baseUrl, duration, text, toggle } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

export const redirect = {
  failback: { kind: baseUrl, help: "Last-resort base URL; turns the file check on", perService: true },
  reference: {
    kind: baseUrl,
    help: "Base URL of the true copies; a mirror whose file has another size is skipped",
    perService: true,
  },
  checkFiles: {
    kind: toggle,
    otherwise: "on with a failback, a reference or a feed",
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
  checkStale: {
    kind: duration(),
    default: "0",
    help: "For this long past its lifetime, an answer is used at once and renewed in the background",
    perService: true,
  },
  ignoreQuery: {
    kind: toggle,
    otherwise: "on with a feed",
    help: "A file is its path: checks drop the client's query, and the redirect keeps it",
    perService: true,
  },
  matchIpVersion: {
    kind: toggle,
    default: "off",
    help: "Send a client to mirrors that answer on its IP version, while any can serve",
    perService: true,
  },
  redirectTtl: {
    kind: duration(0, 365),
    default: "0",
    help: "How long clients and caches may keep a redirect",
    perService: true,
  },
  geoip: {
    kind: text("FILE"),
    help: "A .mmdb country or city database, for choosing near mirrors and counting by country",
    needsRestart: true,
  },
  linkHeaders: {
    kind: toggle,
    default: "off",
    help: "Name up to four other mirrors in each redirect's Link header",
    perService: true,
  },
  noNodeMessage: {
    kind: text("HTML"),
    default: "<h1>Not available</h1>",
    help: "The 404 page for an unknown service, or when no node can serve",
  },
} as const satisfies OptionGroup;
