import { connect } from "node:net";
import { basename, join, resolve } from "node:path";
import { defer, folder } from "../support/cleanup.ts";
import { freePort } from "../support/http.ts";
import { findProgram } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { startWaypost as startUnpinned } from "../support/waypost.ts";
import { ON_SERVER_CORE } from "./processes.ts";

/** Options for a Waypost whose access log nobody reads. */
export const WITHOUT_OUTPUT = { prefix: ["sh", "-c", 'exec "$@" >/dev/null', "sh"] };

let command;

/** The same contender, but any Waypost that it starts is the executable at `path`. */
export function onOtherBuild(contender, path) {
  return {
    name: basename(path),
    async start(seconds) {
      command = [resolve(path)];
      try {
        return await contender.start(seconds);
      } finally {
        command = undefined;
      }
    },
  };
}

export function startWaypost(args, options = {}) {
  return startUnpinned(args, { ...options, command, prefix: [...ON_SERVER_CORE, ...(options.prefix ?? [])] });
}

function accepts(port) {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(Boolean(socket.destroy())));
    socket.on("error", () => resolve(false));
  });
}

/** Runs a system program that is going to listen on `port`. */
export async function startProgram([name, ...args], port, core = ON_SERVER_CORE, stderr = "inherit") {
  const program = findProgram(name);
  if (!program) throw new Error(`${name} is not installed`);
  const child = Bun.spawn([...core, program, ...args], { stdout: "ignore", stderr });
  defer(() => {
    child.kill();
    return child.exited;
  });
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${name} exited with ${child.exitCode}`);
    return accepts(port);
  }, `${name} to listen`);
  return { pid: child.pid, url: `http://127.0.0.1:${port}` };
}

/** One worker, with no access log and no limit on requests per connection. `http` and `server` go in those blocks. */
export async function startNginx({ http = "", server, tls = false }, core = ON_SERVER_CORE) {
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const prefix = folder({
    "nginx.conf": `
      ${process.getuid() === 0 ? "user root;" : ""}
      daemon off; pid nginx.pid; worker_processes 1; worker_rlimit_nofile 4096;
      events { worker_connections 4096; }
      http {
        access_log off; log_not_found off; sendfile on; keepalive_requests 1000000000;
        ${temporary.join(" ")}
        ${http}
        server { listen 127.0.0.1:${port} backlog=4096 ${tls ? "ssl" : ""}; ${server} }
      }`,
  });
  return startProgram(["nginx", "-p", prefix, "-c", join(prefix, "nginx.conf"), "-e", "stderr"], port, core);
}
