import { integer, kind, listOf, text } from "../kinds.ts";
import type { OptionGroup } from "./option.ts";

function parseServer(value: string): string | undefined {
  const url = URL.parse(value.includes("://") ? value : `nats://${value}`);
  return url && /^(?:nats|tls):$/.test(url.protocol) && url.hostname && url.pathname.length <= 1 ? url.href : undefined;
}

export const nats = {
  nats: {
    kind: listOf("URLS", "URLs such as nats://host:4222 or tls://user:password@host", /[\s,]+/, parseServer),
    help: "Share the queue and node changes with other instances through NATS JetStream",
    secret: "url",
    needsRestart: true,
  },
  natsCreds: { kind: text("FILE"), help: "A .creds file to log in with", needsRestart: true },
  natsCa: { kind: text("FILE"), help: "PEM file of the authority to trust; turns TLS on", needsRestart: true },
  natsCert: { kind: text("FILE"), help: "PEM file of a client certificate", needsRestart: true },
  natsKey: { kind: text("FILE"), help: "PEM file of that certificate's key", needsRestart: true },
  natsPrefix: {
    kind: kind("NAME", "up to 32 letters, digits and hyphens", (value) => /^[a-z\d][a-z\d-]{0,31}$/i.exec(value)?.[0]),
    default: "waypost",
    help: "Starts the names of streams and subjects; instances with one prefix work together",
    needsRestart: true,
  },
  natsReplicas: {
    kind: integer(1, 5),
    otherwise: "3 on a cluster, else 1",
    help: "How many servers keep each stream, when it is created",
    needsRestart: true,
  },
} as const satisfies OptionGroup;
