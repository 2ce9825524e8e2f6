import net from "node:net";
import process from "node:process";
import { OperatorError } from "../base/errors.ts";
import type { Config } from "../config/config.ts";
import { failureOf } from "../http/client/failures.ts";
import { addressOf } from "../server/listen.ts";
import { serverAddresses } from "./addresses.ts";
import { reachable } from "./client/api.ts";
import { print, type Run } from "./command.ts";

const TIMEOUT_MS = 3000;

interface Endpoint {
  host: string | undefined;
  port: number;
  /** The name to ask for, which is empty when any will do; undefined without TLS. */
  tlsName?: string | undefined;
  /** Whether /ping is Waypost's own there. If not, connecting is all that may be done. */
  hasPing: boolean;
}

/** The certificate is for a public name, and we ask this machine, so it is not verified. Nothing secret is sent. */
function connect(host: string, { port, tlsName }: Endpoint): net.Socket {
  if (tlsName === undefined) return net.connect({ host, port });
  const name = tlsName ? { servername: tlsName } : {};
  return process.getBuiltinModule("node:tls").connect({ host, port, rejectUnauthorized: false, ...name });
}

function tryEndpoint(endpoint: Endpoint): Promise<string | undefined> {
  const host = reachable(endpoint.host);
  return new Promise((resolve) => {
    const socket = connect(host, endpoint);
    const finish = (fault?: string): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve(fault && `${addressOf(host, endpoint.port)}: ${fault}`);
    };
    const timer = setTimeout(() => finish(`no answer in ${TIMEOUT_MS / 1000} s`), TIMEOUT_MS);
    socket.on("error", (error) => finish(failureOf(error, false).reason));
    socket.once(endpoint.tlsName === undefined ? "connect" : "secureConnect", () => {
      if (!endpoint.hasPing) return finish();
      const { request } = process.getBuiltinModule("node:http");
      const asking = request({ path: "/ping", headers: { Host: "localhost" }, createConnection: () => socket });
      asking.on("error", (error) => finish(failureOf(error, false).reason)).end();
      asking.on("response", (response) => {
        const stranger = `what answers is not Waypost's /ping (status ${response.statusCode})`;
        response.once("data", (text) =>
          finish(response.statusCode === 200 && `${text}` === "pong" ? undefined : stranger),
        );
        response.on("end", () => finish(stranger)).on("error", () => finish(stranger));
      });
    });
  });
}

/** Says why the Waypost that runs on this config is not serving, or nothing when it is. */
export async function findFault(config: Config, { certificateMayBePending = false } = {}): Promise<string | undefined> {
  const { host, port, apiHost, apiPort, acmeDomains, acmeHttpPort } = config;
  const endpoints: Endpoint[] = [];
  const tlsName = acmeDomains?.[0] ?? (config.tlsCert === undefined ? undefined : "");
  if (acmeDomains && certificateMayBePending) endpoints.push({ host, port: acmeHttpPort, hasPing: false });
  else if (port !== 0) endpoints.push({ host, port, tlsName, hasPing: config.mode === "redirect" });
  if (apiPort) endpoints.push({ host: apiHost, port: apiPort, hasPing: true });
  if (endpoints.length === 0) throw new OperatorError("--port 0 takes a free port, which ping cannot know; name one");
  const fault = (await Promise.all(endpoints.map(tryEndpoint))).find(Boolean);
  const mayLackCertificate = acmeDomains && fault?.endsWith(`:${port}: connection refused`);
  return mayLackCertificate ? `${fault} (this port opens once there is a certificate)` : fault;
}

export const run: Run = async (invocation) => {
  const fault = await findFault((await serverAddresses(invocation)).config);
  if (fault) throw new OperatorError(`Waypost does not answer at ${fault}`);
  await print("pong");
  return 0;
};
