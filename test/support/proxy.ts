import { expect } from "bun:test";
import { connect } from "node:net";
import { defer } from "./cleanup.ts";
import { freePort, startServer } from "./http.ts";
import { until } from "./wait.ts";
import { startWaypost } from "./waypost.ts";

/** Adds shorthands for the admin API to a running Waypost. */
export function withAdmin(waypost) {
  /** Resolves to the HTTP status, with the fields of the answer's `data`. */
  waypost.call = async (method, path, body) => {
    const response = await waypost.api(path, { method, body: typeof body === "object" ? JSON.stringify(body) : body });
    return { status: response.status, ...(await response.json()).data };
  };
  /** The sum of the samples whose name, and perhaps labels, start like the regular expression `start`. */
  waypost.metric = async (start) => {
    const text = await (await waypost.api("/metrics?format=prometheus")).text();
    const samples = [...text.matchAll(new RegExp(`^waypost_${start.replace("{", "\\{")}.* (\\S+)$`, "gm"))];
    if (samples.length === 0) throw new Error(`there is no metric ${start}`);
    return samples.reduce((sum, [, value]) => sum + Number(value), 0);
  };
  waypost.drained = () =>
    until(
      async () => (await waypost.call("GET", "/queues")).results?.every(({ depth }) => depth === 0),
      "empty queues",
      45_000,
    );
  return waypost;
}

/** Starts a mode on `nodes`, which are servers or `--nodes` items, with the admin API on. Later flags win. */
export async function startMode(mode, nodes, args = [], options = {}) {
  const list = nodes.map((node) => node.url ?? node).join(",");
  return withAdmin(await startWaypost(["--mode", mode, "--nodes", list, "--api-port", "0", ...args], options));
}

/** With pings off, so that the nodes see a test's own requests alone. */
export function startProxy(nodes, args = [], options = {}) {
  return startMode("proxy", nodes, ["--ping", "off", ...args], options);
}

/** A client that a test drives byte by byte. `text` is all that it has received. */
export async function openSocket(port, first) {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  defer(() => socket.destroy());
  socket.text = "";
  socket.on("data", (chunk) => {
    socket.text += chunk.toString("latin1");
  });
  socket.heard = (part) =>
    until(
      () => socket.text.includes(part),
      () => `${part} in ${socket.text}`,
    );
  await new Promise((resolve) => socket.write(first, resolve));
  return socket;
}

export function answering(status, body = "", headers = {}) {
  return (_request, response) => response.writeHead(status, headers).end(body);
}

/** A loopback URL at which connections are refused. */
export async function deadUrl() {
  return `http://127.0.0.1:${await freePort()}`;
}

/** Sends a request that must be answered "queued", and gives its id. */
export async function enqueue(waypost, path, init = {}) {
  const response = await waypost.get(path, { method: "POST", ...init });
  const answer = await response.json();
  expect([response.status, answer]).toEqual([202, { status: "queued", id: expect.any(String) }]);
  return answer.id;
}

/** A node whose `onWrite` a test may replace. It answers a read with its name and the writes that it has taken. */
export async function startApp(name) {
  const app = await startServer(async (request, response) => {
    if (request.url === "/health") return response.end(app.healthText);
    if (request.method === "GET") return response.end(`${name}:${app.taken.join("")}`);
    app.offered.push(request.url);
    const status = await app.onWrite(request);
    if (status < 500) app.taken.push(request.url);
    response.writeHead(status).end(name);
  });
  return Object.assign(app, { offered: [], taken: [], healthText: "ready", onWrite: () => 201 });
}
