import { closeSync, openSync } from "node:fs";
import { devNull, networkInterfaces } from "node:os";
import { codeOf, messageOf, Unavailable } from "../../base/errors.ts";
import { scopeOf } from "../address.ts";
import { type IpVersion, OUT_OF_DESCRIPTORS, UpstreamFailure } from "../upstream.ts";

// Whose fault a socket error is: the node's, or this machine's.

/** The host has no address of the IP version that was asked for. */
export class NoSuchAddress extends Error {}

const OUT_OF_MEMORY = "out of memory";
const OUT_OF_PORTS = "out of local ports";
const LOCAL_FAULTS: Record<string, string> = {
  EMFILE: OUT_OF_DESCRIPTORS,
  ENFILE: OUT_OF_DESCRIPTORS,
  ENOBUFS: OUT_OF_MEMORY,
  ENOMEM: OUT_OF_MEMORY,
  EAI_MEMORY: OUT_OF_MEMORY,
  EADDRNOTAVAIL: OUT_OF_PORTS,
  EADDRINUSE: OUT_OF_PORTS,
  EAGAIN: OUT_OF_PORTS,
  EBUSY: "this machine's resolver is busy",
  EAI_SYSTEM: "this machine's resolver failed",
  ENETDOWN: "this machine's network is down",
};
const NODE_FAULTS: Record<string, string> = {
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EPIPE: "connection reset",
  ENOTFOUND: "host name not found",
  EAI_AGAIN: "host name lookup failed",
  EHOSTUNREACH: "host unreachable",
};
const NO_ROUTE = new Set(["ENETUNREACH", "EAFNOSUPPORT", "EPROTONOSUPPORT"]);
/** A resolver opens several files and sockets. */
const LOOKUP_DESCRIPTORS = 4;

function fieldOf(error: unknown, name: "syscall" | "address"): string {
  return error instanceof Error ? String(Reflect.get(error, name) ?? "") : "";
}

function lacksDescriptors(): boolean {
  const opened: number[] = [];
  try {
    while (opened.length < LOOKUP_DESCRIPTORS) opened.push(openSync(devNull, "r"));
    return false;
  } catch (error) {
    return LOCAL_FAULTS[codeOf(error)] === OUT_OF_DESCRIPTORS;
  } finally {
    for (const descriptor of opened) closeSync(descriptor);
  }
}

function hasIpv6SourceFor(destination: string): boolean {
  const isLoopback = scopeOf(destination) === "loopback";
  try {
    return Object.values(networkInterfaces())
      .flat()
      .some((own) => own?.family === "IPv6" && own.internal === isLoopback && scopeOf(own.address) !== "link-local");
  } catch {
    return true;
  }
}

function isNoRoute(error: unknown): boolean {
  const [code, address] = [codeOf(error), fieldOf(error, "address")];
  // With IPv6 switched off, as in most containers, Linux gives the code of port exhaustion, and Deno says EINVAL.
  if ((code === "EADDRNOTAVAIL" || code === "EINVAL") && address.includes(":")) return !hasIpv6SourceFor(address);
  return NO_ROUTE.has(code);
}

/** What this machine has run out of, when that is the cause. */
export function localFaultOf(error: unknown): string | undefined {
  // A resolver with no descriptor may say anything: "not found" on Deno, EBUSY with systemd's NSS modules.
  if (fieldOf(error, "syscall") === "getaddrinfo" && lacksDescriptors()) return OUT_OF_DESCRIPTORS;
  return LOCAL_FAULTS[codeOf(error)];
}

/** A request body that breaks off is our client's doing, or our disk's, and never the node's. */
export function uploadFailure(error: Error): UpstreamFailure {
  if (error instanceof Unavailable) return new UpstreamFailure("local", error.message, true);
  return new UpstreamFailure("aborted", "the request was abandoned", true);
}

export function failureOf(error: unknown, maybeSent: boolean, family?: IpVersion): UpstreamFailure {
  if (error instanceof NoSuchAddress) return new UpstreamFailure("no-address", `it has no IPv${family} address`, false);
  // A host with several addresses has an error for each. One that could not be routed says nothing about the others.
  const errors: unknown[] = error instanceof AggregateError ? error.errors : [error];
  const routed = errors.filter((each) => !isNoRoute(each));
  if (routed.length === 0) {
    if (family && !maybeSent) return new UpstreamFailure("local", `this machine has no IPv${family} route`, false);
    // No version reaches the node, and waiting will not change that, so it must show as down.
    return new UpstreamFailure("broken", "network unreachable", maybeSent);
  }
  const local = routed.map(localFaultOf).find(Boolean);
  if (local) return new UpstreamFailure("local", local, maybeSent);
  const [code, message] = [codeOf(routed[0]), messageOf(routed[0])];
  const isPlainPort = /WRONG_VERSION_NUMBER|InvalidContentType|wrong version number/.test(`${code} ${message}`);
  const reason = isPlainPort ? "that port does not speak TLS" : (NODE_FAULTS[code] ?? (message || code));
  return new UpstreamFailure(code === "ECONNREFUSED" ? "refused" : "broken", reason, maybeSent);
}
