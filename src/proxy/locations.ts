import { headerValue, lowerCaseName, type RawHeaders } from "../http/headers.ts";
import { type Origin, pathOf } from "../http/url.ts";

// --rewrite-location: a node knows itself by one URL, and clients know it by another.

export interface Hop {
  node: { origin: Origin; basePath: string };
  /** The request's headers as a node gets them, with X-Forwarded-Host and X-Forwarded-Proto. */
  headers: RawHeaders;
  /** The Host header that the client sent, and whether the node gets it. */
  clientHost: string | undefined;
  passesHost: boolean;
}

const REFERENCE = /^(?:(https?:)?\/\/([^/?#\\]*))?([/?#].*)?$/is;

/** The path is cut from the text, since `URL` would respell it. `origin` is undefined for a bare path. */
function split(reference: string, scheme: string): { origin: URL | undefined; path: string } | undefined {
  const [matched, ownScheme = scheme, authority, rest = ""] = REFERENCE.exec(reference) ?? [];
  if (!matched) return undefined;
  if (authority === undefined) return rest.startsWith("/") ? { origin: undefined, path: rest } : undefined;
  const origin = URL.parse(`${ownScheme}//${authority}`);
  return origin ? { origin, path: rest } : undefined;
}

/** In a chain of proxies, the first entry is the client's own hop. */
function firstOf(headers: RawHeaders, name: string): string | undefined {
  return headerValue(headers, name)?.split(",")[0]?.trim();
}

function publicOrigin({ headers }: Hop): URL | undefined {
  const scheme = firstOf(headers, "x-forwarded-proto")?.toLowerCase() === "https" ? "https:" : "http:";
  return URL.parse(`${scheme}//${firstOf(headers, "x-forwarded-host") ?? ""}`) ?? undefined;
}

function schemeOf({ node }: Hop): string {
  return node.origin.secure ? "https:" : "http:";
}

function namesNode({ origin, protocol }: URL, hop: Hop): boolean {
  const { node, clientHost, passesHost } = hop;
  if (origin === node.origin.key) return true;
  const asked = passesHost && URL.parse(`${schemeOf(hop)}//${clientHost ?? ""}`);
  // A redirect from plain HTTP to HTTPS is meant as it stands; mapping it back would make a loop.
  if (!asked || (protocol === "https:" && publicOrigin(hop)?.protocol === "http:")) return false;
  if (origin === asked.origin) return true;
  // nginx joins the host name that it was given to the port that it listens on.
  asked.port = String(node.origin.port);
  return origin === asked.origin;
}

function rooted(path: string): string {
  return path.startsWith("/") ? path : `/${path}`;
}

/** A Location as the client should see it. What lies outside the node's base path cannot be reached through us. */
export function publicLocation(location: string, hop: Hop): string {
  const { basePath } = hop.node;
  const parts = split(location, schemeOf(hop));
  if (!parts || (parts.origin ? !namesNode(parts.origin, hop) : basePath === "")) return location;
  const rest = parts.path.slice(basePath.length);
  if (!parts.path.startsWith(basePath) || !/^(?:$|[/?#])/.test(rest)) return location;
  const path = rooted(rest);
  // By itself, a path that starts with two slashes would name another host.
  const needsOrigin = /^\/[/\\]/.test(path);
  const origin = parts.origin || needsOrigin ? publicOrigin(hop)?.origin : undefined;
  if (origin) return origin + path;
  return needsOrigin ? location : path;
}

/** The path that a WebDAV MOVE or COPY writes to. */
export function destinationPath({ method, headers }: { method: string; headers: RawHeaders }): string | undefined {
  if (method !== "MOVE" && method !== "COPY") return undefined;
  const destination = headerValue(headers, "destination");
  return destination && pathOf(rooted(split(destination, "http:")?.path ?? destination));
}

/** The Destination of a WebDAV MOVE or COPY as the node should see it. */
export function nodeDestination(destination: string, hop: Hop): string {
  const { node, clientHost, passesHost, headers } = hop;
  const parts = split(destination, schemeOf(hop));
  if (!parts) return destination;
  const { origin } = parts;
  const path = node.basePath + rooted(parts.path);
  if (!origin) return path;
  // Either scheme will do: a front server may have ended TLS without saying so.
  const isOurs = [clientHost, firstOf(headers, "x-forwarded-host")].some(
    (host) => host && URL.parse(`${origin.protocol}//${host}`)?.host === origin.host,
  );
  return isOurs ? `${schemeOf(hop)}//${(passesHost && clientHost) || node.origin.host}${path}` : destination;
}

export function withNodeDestination(hop: Hop): RawHeaders {
  const { headers } = hop;
  const isDestination = (index: number): boolean =>
    index % 2 === 1 && lowerCaseName(headers[index - 1] as string) === "destination";
  return headers.map((text, index) => (isDestination(index) ? nodeDestination(text, hop) : text));
}

/** Changes a response's headers in place. */
export function rewriteLocations(headers: RawHeaders, hop: Hop): void {
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string;
    if (name.length !== "location".length && name.length !== "content-location".length) continue;
    if (/^(?:content-)?location$/i.test(name)) headers[index + 1] = publicLocation(headers[index + 1] as string, hop);
  }
}
