import type { Buffer } from "node:buffer";
import dns from "node:dns";
import net from "node:net";
import type { SecureContext, TLSSocket } from "node:tls";
import { RecentMap } from "../../base/recent-map.ts";
import type { UpstreamRequest } from "../upstream.ts";
import { NoSuchAddress } from "./failures.ts";

const MOST_SESSIONS = 2048;
/** The runtime drops one address for the next after 250 ms by default, which is less than a far mirror's round trip. */
const ADDRESS_TIMEOUT_MS = 750;

/** The addresses that a request may use. Throws when there is none, or when one is forbidden. */
function usable(addresses: dns.LookupAddress[], { family, forbid }: UpstreamRequest): dns.LookupAddress[] {
  const matching = addresses.filter((candidate) => candidate.family === (family ?? candidate.family));
  if (matching.length === 0) throw family ? new NoSuchAddress() : new Error("host name not found");
  const objection = matching.map(({ address }) => forbid?.(address)).find(Boolean);
  if (objection) throw new Error(objection);
  return matching;
}

/** Checks the very addresses that the socket will use, so that DNS rebinding cannot get past `forbid`. */
function lookupFor(request: UpstreamRequest): net.LookupFunction {
  return (hostname, options, callback) => {
    // Asked for one version, a resolver gives the same error for "no such address" as for "no such name".
    dns.lookup(hostname, { all: true }, (error, all) => {
      if (error) return callback(error, []);
      let addresses: dns.LookupAddress[];
      try {
        addresses = usable(all, request);
      } catch (objection) {
        return callback(objection as Error, []);
      }
      const { address, family } = addresses[0] as dns.LookupAddress;
      return options.all ? callback(null, addresses) : callback(null, address, family);
    });
  };
}

/** Requests with the same key may share connections and TLS sessions. */
export function connectionKey({ origin, family }: UpstreamRequest): string {
  return family ? `${origin.key} IPv${family}` : origin.key;
}

/** Opens connections, and resumes each origin's last TLS session. */
export class Dialer {
  private readonly sessions = new RecentMap<string, Buffer | undefined>(MOST_SESSIONS);
  private secureContext: SecureContext | undefined;

  /** `privateCa` is PEM text, trusted beside the public authorities. */
  constructor(private readonly privateCa: string | undefined) {}

  /** Starts connecting. The socket emits `connect`, or `secureConnect` once an HTTPS node is verified. */
  dial(request: UpstreamRequest): net.Socket {
    const { origin, family, forbid, timeout } = request;
    const literal = net.isIP(origin.hostname);
    if (literal) usable([{ address: origin.hostname, family: literal }], request);
    const options = {
      host: origin.hostname,
      port: origin.port,
      autoSelectFamilyAttemptTimeout: Math.ceil(Math.min(timeout / 2 || ADDRESS_TIMEOUT_MS, ADDRESS_TIMEOUT_MS)),
      ...((forbid || family) && { lookup: lookupFor(request) }),
    };
    if (!origin.secure) return net.connect(options).setNoDelay(true);
    // Loaded on demand: it costs memory that plain HTTP has no use for.
    const tls = process.getBuiltinModule("node:tls");
    if (this.privateCa !== undefined) {
      this.secureContext ??= tls.createSecureContext({ ca: [...tls.getCACertificates(), this.privateCa] });
    }
    const key = connectionKey(request);
    const socket = tls.connect({
      ...options,
      ...(!literal && { servername: origin.hostname }),
      secureContext: this.secureContext,
      session: request.freshConnection ? undefined : this.sessions.get(key),
      rejectUnauthorized: true,
    });
    this.keepSession(key, socket);
    return socket.setNoDelay(true);
  }

  /** Resuming skips the certificate, so only a verified session is kept, and a failed handshake forgets the last. */
  private keepSession(key: string, socket: TLSSocket): void {
    let isVerified = false;
    let early: Buffer | undefined;
    socket.on("session", (session) => {
      if (isVerified) this.sessions.set(key, session);
      else early = session;
    });
    socket.once("secureConnect", () => {
      isVerified = true;
      if (early) this.sessions.set(key, early);
    });
    socket.once("error", () => isVerified || this.sessions.set(key, undefined));
  }
}
