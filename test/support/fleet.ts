// Mirrors as they are on the internet: far away, behind TLS, and rate-limited.
import { spawn } from "node:child_process";
import { connect } from "node:net";
import { join } from "node:path";
import { defer, folder } from "./cleanup.ts";
import { freePort, startTcpServer } from "./http.ts";
import { findProgram } from "./programs.ts";
import { makePair } from "./tls.ts";
import { until } from "./wait.ts";

/** A certificate for 127.0.0.1: `tls` for a server, and `args` with which Waypost trusts it. Needs openssl. */
export function trustedPair() {
  const tls = makePair("mirror.test");
  const home = folder(tls);
  return { tls, home, args: ["--node-ca", join(home, "cert")] };
}

/** `server` as it is from `roundTrip` ms away. Connecting takes a round trip too. `opened` counts the connections. */
export async function farAway(server, roundTrip) {
  const relay = await startTcpServer((client) => {
    relay.opened++;
    const connectedAt = performance.now() + roundTrip;
    const upstream = connect(server.port, "127.0.0.1").on("error", () => {});
    const carry = (from, to, notBefore) => {
      let last = Promise.resolve();
      const later = (action) => {
        const arrival = Bun.sleep(Math.max(0, notBefore - performance.now()) + roundTrip / 2);
        last = Promise.all([last, arrival]).then(action);
      };
      from.setNoDelay(true).on("data", (chunk) => later(() => to.writable && to.write(chunk)));
      from.on("close", () => later(() => to.destroySoon()));
    };
    carry(client, upstream, connectedAt);
    carry(upstream, client, 0);
  });
  return Object.assign(relay, { opened: 0, url: server.url.replace(/\d+$/, relay.port) });
}

/** An nginx that has every file outside the folder `lacks`, and allows each address `perSecond` requests. With a `pair`, it speaks HTTPS. */
export async function startLimitedNginx({ perSecond, status = 429, pair, lacks = "/none/" }) {
  const port = await freePort();
  const tls = pair ? `ssl; ssl_certificate ${pair.home}/cert; ssl_certificate_key ${pair.home}/key` : "";
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path tmp;`);
  // `return` would answer before the limit is looked at.
  const home = folder({
    file: "audio",
    "nginx.conf": `daemon off; master_process off; pid nginx.pid; error_log /dev/null; events {}
      http {
        ${temporary.join(" ")}
        log_format short '$status'; access_log access.log short; default_type audio/mpeg;
        limit_req_zone $binary_remote_addr zone=each:1m rate=${perSecond}r/s; limit_req_status ${status};
        server {
          listen 127.0.0.1:${port} ${tls}; root .; limit_req zone=each;
          location / { try_files /file =404; }
          location ${lacks} { try_files /none =404; }
        }
      }`,
  });
  const child = spawn(findProgram("nginx"), ["-p", home, "-c", "nginx.conf", "-e", "stderr"], { stdio: "ignore" });
  const exited = new Promise((resolve) => child.on("close", resolve));
  defer(() => child.kill("SIGKILL") && exited);
  const accepts = () =>
    new Promise((resolve) => {
      const socket = connect(port, "127.0.0.1", () => resolve(socket.destroy())).on("error", () => resolve(false));
    });
  await until(accepts, "nginx to listen");
  return { port, url: `${pair ? "https" : "http"}://127.0.0.1:${port}`, accessLog: join(home, "access.log") };
}
