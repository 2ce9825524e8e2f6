import { duration, integer, oneOf, pattern, pingPath, statuses, text } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

export const health = {
  ping: {
    kind: pingPath,
    aliases: ["check-url"],
    otherwise: "the node's base URL",
    help: "Health path of nodes that name none; off for no pings",
    perService: true,
  },
  pingMethod: {
    kind: oneOf("HEAD", "GET"),
    default: "HEAD",
    help: "Method of a ping; a pattern makes it GET",
    perService: true,
  },
  pingPattern: {
    kind: pattern,
    aliases: ["check-regexp"],
    help: "The first 64 KiB of a ping's body must match this",
    perService: true,
  },
  pingStatus: {
    kind: statuses,
    otherwise: "below 400 after redirects; below 500 for a plain URL with no ping path",
    help: "Statuses that mean up",
    perService: true,
  },
  refresh: {
    kind: duration(10),
    default: "30s",
    short: "r",
    aliases: ["check-sec"],
    plainVariable: "REFRESH",
    help: "Time between pings of a healthy node",
    perService: true,
  },
  timeout: {
    kind: duration(),
    default: "5s",
    short: "t",
    plainVariable: "TIMEOUT",
    help: "Deadline for a check, or for a node's response headers; 0 lifts the latter",
    perService: true,
  },
  rise: { kind: integer(1, 100), default: "2", help: "Good pings in a row that bring a node back", perService: true },
  fall: { kind: integer(1, 100), default: "2", help: "Failures in a row that take a node out", perService: true },
  nodeCa: {
    kind: text("FILE"),
    help: "PEM file of a private authority to trust for https nodes",
    needsRestart: true,
  },
} as const satisfies OptionGroup;
