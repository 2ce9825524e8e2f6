import process from "node:process";
import { messageOf } from "../base/errors.ts";
import type { Fields, Log } from "../base/log.ts";
import { BodyChannel } from "../http/body.ts";
import type { InboundHandler } from "../http/inbound.ts";
import type { FetchHandler } from "../http/listener.ts";
import { pathOf, targetOf } from "../http/url.ts";

// What happens on a fault of Waypost's own.

const ERROR_BODY = new TextEncoder().encode("The request could not be handled.\n");
const HEADERS = {
  "Content-Type": "text/plain",
  "Content-Length": String(ERROR_BODY.length),
  "Cache-Control": "no-store",
};

function describe(error: unknown): Fields {
  return { reason: messageOf(error), stack: error instanceof Error ? error.stack : undefined };
}

export function guardFetch(handler: FetchHandler, log: Log): FetchHandler {
  const answer500 = ({ method, url }: Request, error: unknown): Response => {
    log.error("a request failed", { method, path: pathOf(targetOf(url)), ...describe(error) });
    return new Response(ERROR_BODY, { status: 500, headers: HEADERS });
  };
  const guard = (request: Request, response: Promise<Response>): Promise<Response> =>
    response.catch((error) => answer500(request, error));
  return (request, connection) => {
    try {
      const response = handler(request, connection);
      return response instanceof Promise ? guard(request, response) : response;
    } catch (error) {
      return answer500(request, error);
    }
  };
}

export function guardInbound(handler: InboundHandler, log: Log): InboundHandler {
  return (inbound) => {
    try {
      handler(inbound);
    } catch (error) {
      log.error("a request failed", { method: inbound.method, path: pathOf(inbound.target), ...describe(error) });
      inbound.respond({ status: 500, headers: Object.entries(HEADERS).flat(), body: BodyChannel.of([ERROR_BODY]) });
    }
  };
}

/**
 * A rejection ends one task, and the server goes on. An exception that nothing caught may have left a socket or a queue
 * half changed, so this resolves, for the server to stop in good order and be started afresh.
 */
export function uncaughtException(log: Log): Promise<void> {
  process.on("unhandledRejection", (error) => log.error("a task failed unexpectedly", describe(error)));
  return new Promise((resolve) => {
    process.on("uncaughtException", (error) => {
      log.error("an exception was not caught", describe(error));
      resolve();
    });
  });
}
