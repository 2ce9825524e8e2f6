import { codeOf, messageOf } from "../../base/errors.ts";
import { canonicalAddress } from "../address.ts";
import { BodyChannel } from "../body.ts";
import { headerPairs } from "../headers.ts";
import {
  type Exchange,
  type Upstream,
  UpstreamFailure,
  type UpstreamRequest,
  type UpstreamResponse,
  type UpstreamResult,
} from "../upstream.ts";
import { channelOf, streamOf } from "../web-streams.ts";
import { localFaultOf, uploadFailure } from "./failures.ts";

export type Fetch = (request: Request) => Response | Promise<Response>;

const REFUSALS = new Set(["ECONNREFUSED", "ConnectionRefused"]);
const DECODED_BY_FETCH = /^(?:(?:x-)?gzip|deflate|br|zstd)$/i;

/** `fetch` does not say how far it got, so only a refused connection counts as not sent. */
function failureOf(error: unknown): UpstreamFailure {
  const cause = error instanceof Error ? error.cause : undefined;
  if (REFUSALS.has(codeOf(error) || codeOf(cause))) return new UpstreamFailure("refused", "connection refused", false);
  const local = localFaultOf(error) ?? localFaultOf(cause);
  if (local) return new UpstreamFailure("local", local, true);
  // The message may quote the URL, whose query may hold a secret.
  return new UpstreamFailure("broken", messageOf(cause ?? error).replace(/\?\S+/g, "?***"), true);
}

/** The caller's function resolves names, so only a host that spells out its address has a known one. */
function addressOf(hostname: string): string | undefined {
  return /(?:^|\.)localhost\.?$/.test(hostname) ? "127.0.0.1" : canonicalAddress(hostname);
}

function headersOf({ headers: raw, host, body }: UpstreamRequest): Headers {
  const headers = new Headers(headerPairs(raw));
  // fetch would decode the answer anyway.
  headers.set("accept-encoding", "identity");
  if (host !== undefined) headers.set("host", host);
  if (body?.length !== undefined) headers.set("content-length", String(body.length));
  return headers;
}

function responseOf(response: Response, address: string, fetchDecodes: boolean): UpstreamResponse {
  const { status, statusText, body } = response;
  // `fetch` decodes only what came from the network, which has a URL, and leaves the encoded form's headers on it.
  const decoded =
    fetchDecodes && response.url !== "" && DECODED_BY_FETCH.test(response.headers.get("content-encoding") ?? "");
  const headers = [...response.headers].filter(([name]) => !(decoded && /^content-(?:encoding|length)$/.test(name)));
  return { status, statusText, headers: headers.flat(), body: body ? channelOf(body) : BodyChannel.of([]), address };
}

/** The upstream client of a program that brings its own `fetch`. */
export class FetchUpstream implements Upstream {
  constructor(
    private readonly fetch: Fetch,
    /** Whether this runtime's `fetch` decodes a compressed answer that it did not ask for. */
    private readonly fetchDecodes: boolean,
  ) {}

  send(request: UpstreamRequest): Exchange {
    const { origin, method, target, body, timeout, forbid } = request;
    const address = addressOf(origin.hostname);
    const controller = new AbortController();
    const { promise: result, resolve } = Promise.withResolvers<UpstreamResult>();
    let outcome: UpstreamResult | undefined;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let upload: ReturnType<typeof streamOf> | undefined;

    const settle = (first: UpstreamResult): void => {
      outcome ??= first;
      clearTimeout(timer);
      resolve(outcome);
    };
    const fail = (failure: UpstreamFailure): void => {
      if (outcome && !(outcome instanceof UpstreamFailure)) outcome.body.fail(new Error(failure.reason));
      settle(failure);
      controller.abort();
      upload?.cut();
    };
    const abort = (): void => fail(new UpstreamFailure("aborted", "the request was abandoned", true));
    // The time-out runs while the node holds things up, and not while our own client is slow to send.
    const startTimeout = (): void => {
      clearTimeout(timer);
      if (timeout === 0 || outcome) return;
      const reason = `no answer in ${Math.round(timeout)} ms`;
      timer = setTimeout(() => fail(new UpstreamFailure("timeout", reason, true)), timeout);
    };
    const payload = (): Uint8Array | ReadableStream<Uint8Array> | null => {
      if (body === undefined || body.length === 0) return null;
      if (body instanceof Uint8Array) return body;
      const { source } = body;
      const watched = {
        resume: () => source.resume(),
        cancel: () => source.cancel(),
        pipe: (sink: Parameters<typeof source.pipe>[0]) =>
          source.pipe({ ...sink, fail: (error) => queueMicrotask(() => fail(uploadFailure(error))) }),
      };
      const onPressure = (nodeIsBehind: boolean): void => (nodeIsBehind ? startTimeout() : clearTimeout(timer));
      upload = streamOf(watched, { onPressure, onOver: startTimeout });
      return upload.stream;
    };
    const exchange = async (): Promise<void> => {
      let outgoing: Request;
      try {
        const objection = address && forbid?.(address);
        if (objection) return fail(new UpstreamFailure("broken", objection, false));
        if (request.family) throw new Error("it cannot choose an IP version");
        startTimeout();
        const init = { method, headers: headersOf(request), body: payload(), signal: controller.signal };
        outgoing = new Request(origin.key + target, { ...init, redirect: "manual", duplex: "half" });
      } catch (error) {
        return fail(new UpstreamFailure("local", `fetch cannot send this request: ${messageOf(error)}`, false));
      }
      // Called bare, since the platform's fetch may object to a foreign `this`.
      const { fetch } = this;
      const response = responseOf(await fetch(outgoing), address ?? "", this.fetchDecodes);
      if (outcome) response.body.cancel();
      else settle(response);
    };
    exchange().catch((error) => fail(failureOf(error)));
    return { result, abort };
  }

  close(): void {}
}
