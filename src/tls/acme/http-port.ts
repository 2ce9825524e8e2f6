import type { Live } from "../../config/config.ts";
import type { FetchHandler } from "../../http/listener.ts";
import { pathOf, targetOf } from "../../http/url.ts";
import type { AcmeStore } from "./store.ts";

const CHALLENGES = "/.well-known/acme-challenge/";

function plain(status: number, text: string, headers?: Record<string, string>): Response {
  return new Response(text, { status, headers: { "Content-Type": "text/plain; charset=utf-8", ...headers } });
}

/** Answers challenges, and sends the rest to HTTPS. `httpsPort` gives undefined until that port is open. */
export function httpPortHandler(live: Live, store: AcmeStore, httpsPort: () => number | undefined): FetchHandler {
  return async (request) => {
    const target = targetOf(request.url);
    if (target.startsWith(CHALLENGES)) {
      const answer = await store.challenge(pathOf(target).slice(CHALLENGES.length));
      return answer === undefined ? plain(404, "There is no such challenge.\n") : plain(200, answer);
    }
    const port = httpsPort();
    if (port === undefined) return plain(503, "Waiting for a certificate.\n", { "Retry-After": "15" });
    const { acmeDomains = [] } = live.current;
    const asked = request.headers
      .get("host")
      ?.replace(/\.?(?::\d+)?$/, "")
      .toLowerCase();
    // Redirect only to our own names: another Host would fail the certificate check, or make an open redirect.
    const host = acmeDomains.find((domain) => domain === asked) ?? acmeDomains[0];
    // Old download clients do not know 308, and a 301 turns a POST into a GET.
    const status = request.method === "GET" || request.method === "HEAD" ? 301 : 308;
    const location = `https://${host}${port === 443 ? "" : `:${port}`}${target}`;
    return new Response(null, { status, headers: { Location: location, "Access-Control-Allow-Origin": "*" } });
  };
}
