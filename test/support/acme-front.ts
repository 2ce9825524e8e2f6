import { execFileSync } from "node:child_process";
import { request as httpsRequest } from "node:https";
import { startServer } from "./http.ts";

const [NONCES_A_SECOND, NONCE_BURST] = [20, 10];

/** RFC 9773's name for a certificate, worked out by openssl and not by the code under test. */
export function certificateIdOf(pem) {
  const args = ["x509", "-noout", "-serial", "-ext", "authorityKeyIdentifier"];
  const text = execFileSync("openssl", args, { input: pem, encoding: "utf8" });
  const serial = Buffer.from(/serial=(\w+)/.exec(text)[1], "hex");
  const keyId = Buffer.from(/(?:\w\w:){19}\w\w/.exec(text)[0].replaceAll(":", ""), "hex");
  return `${keyId.toString("base64url")}.${Buffer.from(serial[0] > 127 ? [0, ...serial] : serial).toString("base64url")}`;
}

export function refusal(status, type, detail, headers = {}) {
  return { status, headers, body: { type: `urn:ietf:params:acme:error:${type}`, detail, status } };
}

/**
 * Stands before pebble as Let's Encrypt's load balancers stand before Boulder, with their limit on nonces. With
 * `renewalInfo`, the directory offers /renewal-info. `intercept` may answer in pebble's place, with
 * `{ status, headers, body }`, or "reset". `seen` lists each request's `path`, `payload`, `status` and time, `at`.
 */
export async function startAcmeFront(pebble, { renewalInfo = false, intercept = () => undefined } = {}) {
  let [allowance, filledAt] = [NONCE_BURST, performance.now()];
  const limitNonces = ({ path, at }) => {
    if (path !== "/nonce-plz") return undefined;
    allowance = Math.min(NONCE_BURST, allowance + ((at - filledAt) / 1000) * NONCES_A_SECOND);
    filledAt = at;
    if (allowance < 1) return refusal(503, "rateLimited", "Service busy; retry later.", { "Retry-After": "1" });
    allowance--;
    return undefined;
  };
  const askPebble = ({ method, url, headers, body }) =>
    new Promise((resolve) => {
      // pebble builds its URLs from the Host header, so they all lead back here.
      const options = { method, headers, agent: false, rejectUnauthorized: false };
      httpsRequest(new URL(url, pebble.directory), options, async (answer) => {
        const { "content-length": _length, "transfer-encoding": _coding, connection: _, ...kept } = answer.headers;
        const text = Buffer.concat(await Array.fromAsync(answer)).toString();
        const offer = renewalInfo && url === "/dir" && { renewalInfo: `${server.url}/renewal-info` };
        resolve({ status: answer.statusCode, headers: kept, body: offer ? { ...JSON.parse(text), ...offer } : text });
      })
        .on("error", () => resolve("reset"))
        .end(body);
    });
  const server = await startServer(
    async (request, response) => {
      const signed = request.method === "POST" && JSON.parse(request.body).payload;
      const payload = signed ? JSON.parse(Buffer.from(signed, "base64url")) : undefined;
      const entry = { path: request.url, payload, at: performance.now() };
      front.seen.push(entry);
      const answer = limitNonces(entry) ?? front.intercept(entry) ?? (await askPebble(request));
      if (answer === "reset") return request.socket.destroy();
      const { status = 200, headers, body } = answer;
      entry.status = status;
      response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));
    },
    { tls: pebble.pair },
  );
  const front = {
    intercept,
    seen: [],
    to: (start) => front.seen.filter(({ path }) => path.startsWith(start)),
    args: ["--acme-directory", `${server.url}/dir`, "--acme-http-port", String(pebble.httpPort)],
  };
  return front;
}
