import { canonicalAddress } from "../http/address.ts";
import type { Pools } from "../pool/pools.ts";
import type { Redirector } from "../redirect/redirector.ts";
import { addEpisodeHistoryRoute } from "./dashboard/episode-history.ts";
import { addDownloadRoutes } from "./download-routes.ts";
import { type AdminRouter, ApiError, success } from "./envelope.ts";

const MOST_MISSING = 5000;

/** What starts a URL that has no scheme. A lone `a.mp3` is a file, so a bare domain name needs its slash. */
const HOST =
  /^(?:(?:localhost|\d+(?:\.\d+){3}|\[[\da-f:.]+\]|[\w.-]+(?=:))(?::\d+)?(?=[/?]|$)|(?:[\w-]+\.)+[a-z]{2,}(?=\/))/i;

function wholeUrl(text: string, pools: Pools): string {
  if (/^https?:\/\//i.test(text)) return text;
  const host = HOST.exec(text)?.[0];
  return host && !pools.get(host) ? `http://${text}` : `http://localhost${text.replace(/^\/?/, "/")}`;
}

function requestUrl(text: string, pools: Pools): URL {
  const url = text === "" ? null : URL.parse(wholeUrl(text, pools));
  if (!url) throw new ApiError(400, "url: expected the URL or the path of a request, such as /podcast/ep1.mp3");
  return url;
}

/** The admin routes that only redirect mode has. */
export function addRedirectRoutes(admin: AdminRouter, redirector: Redirector, pools: Pools): void {
  admin.get("/api/v1/status", (c) => redirector.fetch(c.req.raw, { secure: false, peerAddress: () => "" }));

  addDownloadRoutes(admin, redirector.counts);
  addEpisodeHistoryRoute(admin, redirector.counts);

  admin.get("/explain", async (c) => {
    const url = requestUrl(c.req.query("url")?.trim() ?? "", pools);
    const address = canonicalAddress(c.req.query("from")?.trim() || "127.0.0.1");
    if (address === undefined) throw new ApiError(400, "from: expected an IP address");
    const explanation = await redirector.explain(url, address);
    if (explanation === "leaves the base URL") throw new ApiError(400, "that request gets 400: its path holds '..'");
    if (explanation !== "unknown service") {
      if ("fault" in explanation) throw new ApiError(400, `that request gets 400: ${explanation.fault}`);
      return success(c, explanation);
    }
    const names = pools.all.map(({ name }) => name).join(", ");
    throw new ApiError(404, `that request gets 404: it names no service; the services are ${names}`);
  });

  admin.get("/missing", (c) => {
    const lacking = pools.nodes.map((node) => ({ node, files: redirector.missingOn(node) }));
    const listed = lacking.filter(({ files }) => files.length > 0);
    const share = Math.ceil(MOST_MISSING / listed.length);
    const results = listed.map(({ node: { service, server }, files }) => ({
      service,
      server,
      files: files.slice(0, share).map(({ file, reason, at }) => ({ file, reason, at: new Date(at).toISOString() })),
    }));
    return success(c, { total: results.length, results });
  });
}
