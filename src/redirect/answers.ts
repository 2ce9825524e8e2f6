import { Buffer } from "node:buffer";

const NEVER_CACHE = "no-cache, no-store, no-transform, must-revalidate, private, max-age=0";
const METHODS = "GET, HEAD, OPTIONS";

/** `ttl` is in ms. A redirect that depends on who asked is for that client's own cache only. */
export function cacheControl(ttl: number, personal: boolean): string {
  return ttl < 1000 ? NEVER_CACHE : `${personal ? "private" : "public"}, max-age=${Math.floor(ttl / 1000)}`;
}

// A Response copies its headers, and Bun copies a Headers object in half the time that it takes to read a literal.
const USUAL_REDIRECT = {
  status: 302,
  headers: new Headers({ Location: "/", "Cache-Control": NEVER_CACHE, "Access-Control-Allow-Origin": "*" }),
};

export function redirectTo(location: string, caching: string): Response {
  USUAL_REDIRECT.headers.set("Location", location);
  const response = new Response(null, USUAL_REDIRECT);
  if (caching !== NEVER_CACHE) response.headers.set("Cache-Control", caching);
  return response;
}

export function plainAnswer(
  status: number,
  type: string,
  body: string | Uint8Array<ArrayBuffer>,
  headers?: Record<string, string>,
): Response {
  return new Response(body, {
    status,
    headers: {
      "Content-Type": `${type}; charset=utf-8`,
      // Hono drops the body of an answer to HEAD, and with it the length that the server would have sent.
      "Content-Length": String(Buffer.byteLength(body)),
      "Cache-Control": NEVER_CACHE,
      "Access-Control-Allow-Origin": "*",
      ...headers,
    },
  });
}

export function noNode(message: string): Response {
  return plainAnswer(404, "text/html", message);
}

export function badRequest(message: string): Response {
  return plainAnswer(400, "text/plain", `${message}\n`);
}

export function methodNotAllowed(): Response {
  return plainAnswer(405, "text/plain", "Use GET or HEAD.\n", { Allow: METHODS });
}

export function preflight(): Response {
  return new Response(null, {
    status: 204,
    headers: {
      Allow: METHODS,
      "Access-Control-Allow-Origin": "*",
      "Access-Control-Allow-Methods": METHODS,
      "Access-Control-Allow-Headers": "Range, If-Range, *",
      "Access-Control-Max-Age": "86400",
    },
  });
}
