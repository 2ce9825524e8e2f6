import { type Context, Hono } from "hono";
import type { Connection, FetchHandler } from "../http/listener.ts";
import { pathOf, targetOf } from "../http/url.ts";
import { methodNotAllowed, preflight } from "./answers.ts";
import { firstMatchRouter } from "./routing/first-match.ts";
import { jumpForm, listForm, shortForm, type UrlForm } from "./routing/url-forms.ts";

type Env = { Bindings: Connection };
type Answer = Response | Promise<Response>;

export interface Handlers {
  download(form: UrlForm, request: Request, connection: Connection): Answer;
  list(form: UrlForm, request: Request, connection: Connection): Answer;
  ping(): Answer;
  status(): Answer;
  bench(): Answer;
}

function firstSegment(path: string): string {
  const end = path.indexOf("/", 1);
  return end < 0 ? path : path.slice(0, end);
}

/** Every route of the public port in redirect mode. The first that matches answers, and GET includes HEAD. */
export function createApp({ download, list, ping, status, bench }: Handlers): FetchHandler {
  const downloadIn = (form: UrlForm) => (c: Context<Env>) => download(form, c.req.raw, c.env);
  // The path is not decoded: /p%69ng is a file.
  const app = new Hono<Env>({ getPath: ({ url }) => pathOf(targetOf(url)), router: firstMatchRouter() });

  app.get("/ping", ping);
  app.get("/api/v1/ping", ping);
  app.get("/api/v1/status", status);
  app.get("/api/v1/bench", bench);
  app.get("/api/v1/mirrors/:service{.*}", (c) => list(listForm, c.req.raw, c.env));
  app.get("/api/v1/jump/:service{.*}", downloadIn(jumpForm)); // rlb's: /api/v1/jump/podcast?url=/ep1.mp3
  // /podcast/ep1.mp3, /podcast?url=/ep1.mp3, /radio for a live stream, or /ep1.mp3 on the service `default`
  app.get("/*", downloadIn(shortForm));
  app.options("/*", preflight);
  app.all("/*", methodNotAllowed);

  // The listener logs a fault and answers 500, as in the other modes.
  app.onError((error) => {
    throw error;
  });

  // A path that starts like no other route can only be a download. Hono's work would be a tenth of such a request's.
  const routed = new Set(app.routes.map(({ path }) => firstSegment(path)));
  return (request, connection) =>
    request.method === "GET" && !routed.has(firstSegment(pathOf(targetOf(request.url))))
      ? download(shortForm, request, connection)
      : app.fetch(request, connection);
}
