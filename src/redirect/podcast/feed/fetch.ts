import { Buffer } from "node:buffer";
import { createBrotliDecompress, createUnzip } from "node:zlib";
import { retryAfter } from "../../../base/time.ts";
import type { BodySource } from "../../../http/body.ts";
import { headerValue, type RawHeaders } from "../../../http/headers.ts";
import type { Upstream } from "../../../http/upstream.ts";
import { type Origin, pathOf } from "../../../http/url.ts";
import { probe } from "../../../pool/probe.ts";
import { decodeText } from "../../routing/target.ts";
import { encodingOf } from "./encoding.ts";
import type { FeedItem } from "./item.ts";
import { parseFeed } from "./parse.ts";
import { decoded, joined } from "./slices.ts";

const MOST_BYTES = 50 * 1024 * 1024;
const TOO_LARGE = "it is larger than 50 MiB";
const SILENCE_MS = 30_000;
const LONGEST_DOWNLOAD_MS = 300_000;

export interface Feed {
  items: FeedItem[];
  /** Headers that make the next request conditional. */
  conditions: RawHeaders;
  /** What the operator should know of a feed that could still be read. */
  warnings: string[];
}

/** An answer other than the feed. */
export class FeedRefusal extends Error {
  constructor(
    status: number,
    readonly retryAfterMs: number,
  ) {
    super(`status ${status}`);
  }
}

/** A password goes to the feed's own origin, or to the same host by HTTPS, and never where else a redirect leads. */
function authorization(url: URL, to: Origin): RawHeaders {
  const isOwn = to.key === url.origin || (to.secure && to.host === url.host);
  if (!isOwn || !(url.username || url.password)) return [];
  return ["Authorization", `Basic ${Buffer.from(decodeText(`${url.username}:${url.password}`)).toString("base64")}`];
}

function download(body: BodySource): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Uint8Array[] = [];
    const deadline = performance.now() + LONGEST_DOWNLOAD_MS;
    let size = 0;
    const fail = (reason: string): void => {
      clearTimeout(silence);
      body.cancel();
      reject(new Error(reason));
    };
    const silence = setTimeout(() => fail("it stalls part of the way through"), SILENCE_MS);
    body.pipe({
      write(chunk) {
        silence.refresh();
        chunks.push(chunk);
        size += chunk.length;
        if (size > MOST_BYTES) fail(TOO_LARGE);
        else if (performance.now() > deadline) fail("it takes more than 5 minutes to arrive");
        return true;
      },
      end() {
        clearTimeout(silence);
        resolve(joined(chunks.splice(0)));
      },
      fail: () => fail("the connection broke part of the way through"),
    });
  });
}

/** gzip is known by its first bytes, since object stores both omit the header and set it on plain files. */
async function decompress(bytes: Buffer, coding = ""): Promise<Buffer> {
  const isZipped = (bytes[0] === 0x1f && bytes[1] === 0x8b) || /^deflate$/i.test(coding);
  if (!isZipped && !/^br$/i.test(coding)) return bytes;
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of (isZipped ? createUnzip : createBrotliDecompress)({ chunkSize: 256 * 1024 }).end(bytes)) {
      size += chunk.length;
      if (size > MOST_BYTES) break;
      chunks.push(chunk);
    }
  } catch {
    throw new Error("its compressed data is damaged or cut short");
  }
  if (size > MOST_BYTES) throw new Error(TOO_LARGE);
  return joined(chunks);
}

function conditionsFrom(headers: RawHeaders): RawHeaders {
  const [tag, modified] = [headerValue(headers, "etag"), headerValue(headers, "last-modified")];
  return [...(tag ? ["If-None-Match", tag] : []), ...(modified ? ["If-Modified-Since", modified] : [])];
}

/** Undefined when `conditions` show that it has not changed. What it throws holds no secret. */
export async function fetchFeed(
  upstream: Upstream,
  address: string,
  conditions: RawHeaders = [],
): Promise<Feed | undefined> {
  const url = new URL(address);
  const withHeaders: Upstream = {
    send(request) {
      const own = ["Accept-Encoding", "gzip", ...conditions, ...authorization(url, request.origin)];
      return upstream.send({ ...request, headers: [...request.headers, ...own] });
    },
    close() {},
  };
  const result = await probe(withHeaders, {
    url: url.origin + url.pathname + url.search,
    method: "GET",
    timeout: SILENCE_MS,
  });
  if (!result.response) throw new Error(result.reason);
  const { status, headers, body } = result.response;
  const isTooLarge = Number(headerValue(headers, "content-length")) > MOST_BYTES;
  if (status !== 200 || isTooLarge) {
    body.cancel();
    if (status === 304 && conditions.length > 0) return undefined;
    if (status === 200) throw new Error(TOO_LARGE);
    throw new FeedRefusal(status, retryAfter(headerValue(headers, "retry-after"), Date.now()));
  }
  const bytes = await decompress(await download(body), headerValue(headers, "content-encoding"));
  if (bytes.length === 0) throw new Error("it is empty");
  const { encoding, isGuess } = await encodingOf(bytes, headerValue(headers, "content-type"));
  const { items, total } = await parseFeed(decoded(bytes, encoding), pathOf(result.url));
  const warnings = [
    ...(isGuess ? ["it is not UTF-8 and names no other encoding, so it was read as Windows-1252"] : []),
    ...(total > items.length ? [`only the newest ${items.length} of its ${total} episodes are used`] : []),
  ];
  return { items, conditions: conditionsFrom(headers), warnings };
}
