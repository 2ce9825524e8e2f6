import net from "node:net";
import process from "node:process";
import { OperatorError } from "../base/errors.ts";
import type { Config } from "../config/config.ts";
import { failureOf } from "../http/client/dial.ts";
import { addressOf } from "../server/listen.ts";
import { reachable } from "./client/api.ts";
import { print, type Run } from "./command.ts";

const TIMEOUT = 3000;

interface Door {
  host: string | undefined;
  port: number;
  /** The name to ask for, which is empty when any will do; undefined without TLS. */
  tlsName?: string | undefined;
  /** Whether /ping is Waypost's own there. If not, connecting is all that may be done. */
  hasPing: boolean;
}

/** The certificate is for a public name, and we ask this machine, so it is not verified. Nothing secret is sent. */
function connect(host: string, { port, tlsName }: Door): net.Socket {
  if (tlsName === undefined) return net.connect({ host, port });
  const name = tlsName ? { servername: tlsName } : {};
  return process.getBuiltinModule("node:tls").connect({ host, port, rejectUnauthorized: false, ...name });
}

function knock(door: Door): Promise<string | undefined> {
  const host = reachable(door.host);
  return new Promise((resolve) => {
    const socket = connect(host, door);
    const finish = (fault?: string): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve(fault && `${addressOf(host, door.port)}: ${fault}`);
    };
    const timer = setTimeout(() => finish(`no answer in ${TIMEOUT / 1000} s`), TIMEOUT);
    socket.on("error", (error) => finish(failureOf(error, false).reason));
    socket.once(door.tlsName === undefined ? "connect" : "secureConnect", () => {
      if (!door.hasPing) return finish();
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
  const doors: Door[] = [];
  const tlsName = acmeDomains?.[0] ?? (config.tlsCert === undefined ? undefined : "");
  if (acmeDomains && certificateMayBePending) doors.push({ host, port: acmeHttpPort, hasPing: false });
  else if (port !== 0) doors.push({ host, port, tlsName, hasPing: config.mode === "redirect" });
  if (apiPort) doors.push({ host: apiHost, port: apiPort, hasPing: true });
  if (doors.length === 0) throw new OperatorError("--port 0 takes a free port, which ping cannot know; name one");
  const fault = (await Promise.all(doors.map(knock))).find(Boolean);
  const mayLackCertificate = acmeDomains && fault?.endsWith(`:${port}: connection refused`);
  return mayLackCertificate ? `${fault} (this port opens once there is a certificate)` : fault;
}

export const run: Run = async ({ load }) => {
  const fault = await findFault((await load({ nodesOptional: true })).config);
  if (fault) throw new OperatorError(`Waypost does not answer at ${fault}`);
  await print("pong");
  return 0;
};
