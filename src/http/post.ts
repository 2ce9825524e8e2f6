import { unescape as percentDecode } from "node:querystring";
import { USER_AGENT } from "../base/version.ts";
import { sendRepeatable, type Upstream, type UpstreamResult } from "./upstream.ts";
import { originOf } from "./url.ts";

export interface Post {
  contentType: string;
  body: string;
  timeout: number;
}

/** A POST to a URL that the operator gave. A name and password in it become basic authentication. */
export function postTo(upstream: Upstream, url: URL, { contentType, body, timeout }: Post): Promise<UpstreamResult> {
  const headers = ["User-Agent", USER_AGENT, "Content-Type", contentType];
  if (url.username || url.password) {
    const credentials = Buffer.from(percentDecode(`${url.username}:${url.password}`));
    headers.push("Authorization", `Basic ${credentials.toString("base64")}`);
  }
  const request = { origin: originOf(url), method: "POST", target: url.pathname + url.search, headers, timeout };
  return sendRepeatable(upstream, { ...request, body: Buffer.from(body) });
}
