import { spawn } from "node:child_process";
import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { freePort } from "./http.ts";
import { findProgram } from "./programs.ts";
import { until } from "./wait.ts";

/**
 * A real nginx on loopback that serves `files`, and can be stopped and started again on its port. `directives` go in
 * its server block. `root` is the folder that it serves, and `accessLog` has a line of "METHOD URI STATUS" a request.
 */
export async function startNginx(files = {}, directives = "", modules = []) {
  const home = folder();
  chmodSync(home, 0o755);
  const root = join(home, "www");
  mkdirSync(root);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path tmp;`);
  writeFileSync(
    join(home, "nginx.conf"),
    `${modules.map((name) => `load_module /usr/lib/nginx/modules/${name}.so;`).join("")}
     daemon off; master_process off; pid nginx.pid; events {}
     http {
       ${temporary.join(" ")}
       log_format short '$request_method $request_uri $status'; access_log access.log short;
       types { text/html html; audio/mpeg mp3; } default_type application/octet-stream;
       server { listen 127.0.0.1:${port}; root www; ${directives} }
     }`,
  );
  let stopChild;
  const nginx = {
    port,
    root,
    url: `http://127.0.0.1:${port}`,
    accessLog: join(home, "access.log"),
    async start() {
      const args = ["-p", home, "-c", "nginx.conf", "-e", "stderr"];
      const child = spawn(findProgram("nginx"), args, { stdio: ["ignore", "ignore", "pipe"] });
      let complaints = "";
      child.stderr.on("data", (text) => {
        complaints += text;
      });
      const exited = new Promise((resolve) => child.on("close", resolve));
      stopChild = () => child.kill("SIGKILL") && exited;
      await until(
        () => fetch(nginx.url, { method: "HEAD", proxy: false, redirect: "manual" }).catch(() => false),
        () => `nginx to listen:\n${complaints}`,
      );
    },
    async stop() {
      await stopChild?.();
      stopChild = undefined;
    },
  };
  defer(nginx.stop);
  await nginx.start();
  return nginx;
}

/** An empty WebDAV server. */
export function startWebDav() {
  const methods = "dav_methods PUT DELETE MKCOL COPY MOVE; dav_ext_methods PROPFIND OPTIONS;";
  return startNginx({}, `${methods} client_max_body_size 0;`, ["ngx_http_dav_ext_module"]);
}
