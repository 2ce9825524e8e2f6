import { createLog } from "../base/log.ts";
import { finishWithin } from "../base/time.ts";
import { loadObject } from "../config/object.ts";
import { canonicalAddress } from "../http/address.ts";
import { ClosingUpstream } from "../http/client/closing-upstream.ts";
import { type Fetch, FetchUpstream } from "../http/client/fetch-upstream.ts";
import { GRACE } from "../http/listener.ts";
import { WebInbound } from "../http/server/web-inbound.ts";
import { targetOf, withPlainUrl } from "../http/url.ts";
import { FETCH_DECODES } from "../runtime/detect.ts";
import { startApp } from "./app.ts";
import type { EmbeddedLive } from "./storage/nats.ts";
import { createUpstream } from "./upstream.ts";

interface Embedded {
  fetch(request: Request, clientAddress?: unknown): Promise<Response>;
  close(): Promise<void>;
}

/** Servers pass on a URL as it was sent, which may be relative, or hold dot segments or raw UTF-8. */
function normalised(request: Request): Request {
  const { url } = request;
  const isAbsolute = /^https?:\/\//.test(url);
  if (isAbsolute && URL.parse(url)?.href === url) return request;
  return withPlainUrl(request, isAbsolute ? targetOf(url) : url);
}

/** The app behind another program's listener. */
export async function embed(keys: unknown, fetch?: Fetch, writeLine?: (line: string) => void): Promise<Embedded> {
  const { config, warnings } = loadObject(keys);
  const live: EmbeddedLive = { current: config, isEmbedded: true };
  const log = createLog(() => live.current, writeLine);
  for (const warning of warnings) log.warn(warning);
  const upstream = new ClosingUpstream(fetch ? new FetchUpstream(fetch, FETCH_DECODES) : createUpstream(config));
  const app = await startApp({ live, upstream, log });
  const { front } = app;
  /** Each open request's end, and how to cut it short. */
  const open = new Map<Promise<unknown>, (() => void) | undefined>();
  let closing: Promise<void> | undefined;

  function track(ended: Promise<unknown>, cut?: () => void): void {
    const forget = (): boolean => open.delete(ended);
    open.set(ended, cut);
    ended.then(forget, forget);
  }

  async function stop(): Promise<void> {
    await finishWithin(GRACE, Promise.allSettled(open.keys()));
    for (const cut of open.values()) cut?.();
    await app.close();
  }

  return {
    async fetch(request, clientAddress) {
      if (closing) return new Response("Waypost is closed.\n", { status: 503 });
      // Handed straight to a server, this gets that server's own object as its second argument.
      const peer = typeof clientAddress === "string" ? (canonicalAddress(clientAddress) ?? "") : "";
      if ("handle" in front) {
        const inbound = new WebInbound(request, peer);
        track(new Promise<void>((resolve) => inbound.onClose(resolve)), inbound.cut);
        front.handle(inbound);
        return inbound.response;
      }
      const connection = { secure: request.url.startsWith("https:"), peerAddress: () => peer };
      const response = front.fetch(normalised(request), connection);
      if (response instanceof Promise) track(response);
      return response;
    },
    close() {
      closing ??= stop();
      return closing;
    },
  };
}
