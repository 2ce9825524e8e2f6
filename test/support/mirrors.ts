import { spawn } from "node:child_process";
import { defer, folder } from "./cleanup.ts";
import { startServer } from "./http.ts";
import { withAdmin } from "./proxy.ts";
import { until } from "./wait.ts";
import { startWaypost } from "./waypost.ts";

/**
 * A mirror. `files` maps request targets to bodies, and may be changed; with no `files` it has everything. A ping, at
 * `/` or a path that ends in `/ping`, gets `pingStatus`. Set `serve` to answer all other requests in another way.
 */
export async function startMirror(files = undefined, options = {}) {
  const isPing = (url) => url === "/" || url.endsWith("/ping");
  const mirror = await startServer((request, response) => {
    if (isPing(request.url)) return response.writeHead(mirror.pingStatus).end();
    if (mirror.serve) return mirror.serve(request, response);
    const body = mirror.files ? mirror.files[request.url] : "audio";
    if (body === undefined) return response.writeHead(404).end();
    response.writeHead(200, { "Content-Type": "audio/mpeg", "Content-Length": Buffer.byteLength(body) }).end(body);
  }, options);
  return Object.assign(mirror, {
    files,
    pingStatus: 200,
    pings: () => mirror.requests.filter(({ url }) => isPing(url)),
    checks: () => mirror.requests.filter(({ url }) => !isPing(url)),
  });
}

/** Starts Waypost and waits for the first ping of every node. `config` is a file's text, or `--nodes` items. */
export async function startRedirector(config, args = [], options = {}) {
  const waypost = Array.isArray(config)
    ? await startWaypost(["--nodes", config.map((node) => node.url ?? node).join(), ...args], options)
    : await startWaypost(args, { cwd: folder({ "waypost.yml": config }), ...options });
  const nodes = Array.isArray(config) ? config.length : config.match(/server:|- http/g).length;
  await until(
    () => waypost.stderr.match(/node is (?:up|down)/g)?.length >= nodes,
    () => `${nodes} first pings in:\n${waypost.stderr}`,
  );
  /** Where a request is sent, or its status when it is not redirected. */
  waypost.where = async (path, headers = {}, method = "GET") => {
    const response = await waypost.get(path, { headers, method });
    await response.arrayBuffer();
    return response.status === 302 ? response.headers.get("location") : response.status;
  };
  /** The sorted origins that 40 such requests are sent to. */
  waypost.origins = async (path, headers) => originsOf(await many(40, () => waypost.where(path, headers)));
  return waypost;
}

export function urlsOf(...mirrors) {
  return mirrors.map(({ url }) => url).sort();
}

/** The header with which a trusted proxy names the client. */
export function from(address) {
  return { "X-Forwarded-For": address };
}

/** Runs a download client with no proxy settings, and fails unless it succeeds. Gives its standard output. */
export function runClient(program, args, cwd = folder()) {
  const child = spawn(program, args, { cwd, env: { PATH: process.env.PATH, HOME: cwd, LC_ALL: "C.UTF-8" } });
  defer(() => child.kill("SIGKILL"));
  const [out, complaints] = [[], []];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => complaints.push(chunk));
  return new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code) => {
      if (code === 0) resolve(Buffer.concat(out));
      else
        reject(new Error(`${program} ${args.join(" ")} exited with ${code}:\n${out.join("")}${complaints.join("")}`));
    });
  });
}

/** A redirector with the admin API on, and shorthands for what that knows of its mirrors. */
export async function startWatched(config, args = [], options = {}) {
  const waypost = withAdmin(await startRedirector(config, ["--api-port", "0", ...args], options));
  return Object.assign(waypost, {
    node: async ({ url }) => (await waypost.call("GET", "/nodes")).results.find(({ server }) => server.startsWith(url)),
    problems: async () => (await waypost.call("GET", "/problems")).results.map(({ key }) => key.split(":")[0]),
  });
}

export const many = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** The distinct origins among redirects, sorted, with the status of any that is no redirect. */
export function originsOf(places) {
  return [...new Set(places.map((place) => URL.parse(place)?.origin ?? place))].sort();
}
