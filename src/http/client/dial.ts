import dns from "node:dns";
import net from "node:net";
import { codeOf, messageOf } from "../../base/errors.ts";
import { OUT_OF_DESCRIPTORS, UpstreamFailure, type UpstreamRequest } from "../upstream.ts";

class ForbiddenAddress extends Error {}

/** Checks the very addresses that the socket will use, so that DNS rebinding cannot get past `forbid`. */
function guardedLookup(forbid: (address: string) => string | undefined): net.LookupFunction {
  return (hostname, options, callback) => {
    dns.lookup(hostname, { all: true }, (error, addresses) => {
      if (error) return callback(error, []);
      const objection = addresses.map(({ address }) => forbid(address)).find(Boolean);
      const [first] = addresses;
      if (objection || !first) return callback(new ForbiddenAddress(objection), []);
      return options.all ? callback(null, addresses) : callback(null, first.address, first.family);
    });
  };
}

/** Starts connecting. The socket emits `connect`, or `secureConnect` once an HTTPS node is verified. */
export function dial({ origin, forbid }: UpstreamRequest, privateCa: string | undefined): net.Socket {
  const isAddress = net.isIP(origin.hostname) !== 0;
  const objection = isAddress && forbid?.(origin.hostname);
  if (objection) throw new ForbiddenAddress(objection);
  const options = { host: origin.hostname, port: origin.port, ...(forbid && { lookup: guardedLookup(forbid) }) };
  if (!origin.secure) return net.connect(options).setNoDelay(true);
  // Loaded on demand: it costs memory that plain HTTP has no use for.
  const tls = process.getBuiltinModule("node:tls");
  const trust = privateCa === undefined ? {} : { ca: [...tls.getCACertificates(), privateCa] };
  const name = isAddress ? {} : { servername: origin.hostname };
  return tls.connect({ ...options, ...trust, ...name, rejectUnauthorized: true }).setNoDelay(true);
}

const LOCAL_FAULTS = new Set(["EMFILE", "ENFILE", "ENOBUFS", "ENOMEM"]);
const REASONS: Record<string, string> = {
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EPIPE: "connection reset",
  ENOTFOUND: "host name not found",
  EAI_AGAIN: "host name lookup failed",
  EHOSTUNREACH: "host unreachable",
  ENETUNREACH: "network unreachable",
  EMFILE: OUT_OF_DESCRIPTORS,
  ENFILE: OUT_OF_DESCRIPTORS,
};

export function failureOf(error: unknown, maybeSent: boolean): UpstreamFailure {
  const code = codeOf(error instanceof AggregateError ? error.errors[0] : error);
  const isPlainPort = /WRONG_VERSION_NUMBER|InvalidContentType|wrong version number/.test(
    `${code} ${messageOf(error)}`,
  );
  const reason = isPlainPort ? "that port does not speak TLS" : (REASONS[code] ?? (messageOf(error) || code));
  if (LOCAL_FAULTS.has(code)) return new UpstreamFailure("local", reason, maybeSent);
  return new UpstreamFailure(code === "ECONNREFUSED" ? "refused" : "broken", reason, maybeSent);
}
