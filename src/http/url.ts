/** Where connections go: a URL's scheme, host and port. */
export interface Origin {
  /** `https://host:port`, which names the origin in maps and messages. */
  readonly key: string;
  readonly secure: boolean;
  /** Without the brackets of an IPv6 address. */
  readonly hostname: string;
  readonly port: number;
  /** The value of a Host header. */
  readonly host: string;
}

export function originOf(url: URL): Origin {
  const secure = url.protocol === "https:";
  return {
    key: url.origin,
    secure,
    hostname: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port) || (secure ? 443 : 80),
    host: url.host,
  };
}

/** The path and query of an absolute URL, untouched. */
export function targetOf(url: string): string {
  const start = url.indexOf("/", "https://".length);
  return start < 0 ? "/" : url.slice(start);
}

/** The same request under a URL that always parses, whatever its Host header said. */
export function withPlainUrl(request: Request, target: string): Request {
  const url = new URL(`http://localhost${target.startsWith("/") ? "" : "/"}${target}`);
  const { method, headers } = request;
  const body = method === "GET" || method === "HEAD" ? null : request.body;
  return new Request(url.href, { method, headers, body });
}

export function pathOf(target: string): string {
  const mark = target.indexOf("?");
  return mark < 0 ? target : target.slice(0, mark);
}

// Servers differ in what they decode before resolving a path, so every spelling of a `..` segment counts.
const PARENT_SEGMENT = /(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:%20)*(?:$|[/\\;#]|%2f|%5c|%3b|%00)/i;

export function hasParentSegment(path: string): boolean {
  return PARENT_SEGMENT.test(path);
}

/** A target's path with one spelling for each character, to tell whether two requests are about the same thing. */
export function resourceOf(target: string): string {
  const path = pathOf(target);
  if (!path.includes("%")) return path;
  return path.replace(/%([\da-f]{2})/gi, (escaped, hex: string) => {
    const character = String.fromCharCode(Number.parseInt(hex, 16));
    return /[\w.~!$&'()+,;=:@-]/.test(character) ? character : escaped.toUpperCase();
  });
}
