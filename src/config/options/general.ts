import { duration, kind, listenHost, listOf, networks, oneOf, port, text, toggle } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

const trustedProxies = {
  ...kind("CIDRS", `${networks.expected}, loopback or none`, (value) => {
    const spelledOut = value.replace(/\bloopback\b/gi, "127.0.0.0/8,::1").replace(/^none$/i, "");
    return networks.schema.safeParse(spelledOut).data;
  }),
  isList: true,
};

export const general = {
  mode: {
    kind: oneOf("redirect", "proxy", "replicate"),
    default: "redirect",
    help: "What a request gets. A ServiceQ or Spawn file selects its own",
    needsRestart: true,
  },
  conf: {
    kind: text("FILE"),
    short: "c",
    aliases: ["config"],
    plainVariable: "CONF",
    otherwise: "the first of waypost.yml, rlb.yml, spawn.conf, sq.properties",
    help: "The config file; its dialect is told from its content",
  },
  nodes: {
    kind: listOf("URLS", "node URLs", /[,\n]|[\s;|](?=https?:\/\/)/i, (item) => item),
    help: "Nodes of the service default, such as https://a.example;weight=5,https://b.example",
    secret: "url",
  },
  host: { kind: listenHost, otherwise: "all addresses", help: "Address of the public listener", needsRestart: true },
  port: {
    kind: port,
    default: "7070",
    short: "p",
    plainVariable: "PORT",
    help: "Port of the public listener, 443 with --acme-domains; 0 takes a free one",
    needsRestart: true,
  },
  reusePort: {
    kind: toggle,
    default: "off",
    help: "Let several processes share the ports, for an upgrade with no gap; redirect mode only",
    needsRestart: true,
  },
  idleTimeout: {
    kind: duration(),
    default: "75s",
    help: "How long a client connection may idle between requests; 0 for no limit",
    needsRestart: true,
  },
  trustedProxies: {
    kind: trustedProxies,
    default: "loopback",
    help: "Proxies whose X-Forwarded-* and X-Real-IP are believed",
  },
  data: {
    kind: text("FOLDER"),
    otherwise: "./waypost-data where a queue or ACME needs it",
    help: "Folder for the queue, counts, node changes and certificates",
    needsRestart: true,
  },
  dbg: { kind: toggle, default: "off", plainVariable: "DEBUG", help: "Log every decision" },
  accessLog: { kind: toggle, default: "off", help: "Write a line for each request to standard output" },
  shortenAddresses: {
    kind: toggle,
    default: "off",
    help: "Cut client addresses to their /24 or /48 in stats and logs",
  },
  logFormat: { kind: oneOf("text", "json"), default: "text", help: "json is for log collectors" },
  sticky: { kind: toggle, default: "off", help: "Keep each client on one node", perService: true },
} as const satisfies OptionGroup;
