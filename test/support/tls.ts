import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { folder } from "./cleanup.ts";
import { until } from "./wait.ts";

/** A self-signed pair for 127.0.0.1 and `name`. Needs openssl. */
export function makePair(name, { rsa = false, bits = 2048, curve = "P-256", serial = undefined } = {}) {
  const cwd = folder();
  const key = rsa ? `rsa:${bits}` : `ec -pkeyopt ec_paramgen_curve:${curve}`;
  const names = `-subj /CN=${name} -addext subjectAltName=DNS:${name},IP:127.0.0.1`;
  const args = `req -x509 -nodes -days 30 -newkey ${key} ${names} -keyout key -out cert${serial ? ` -set_serial ${serial}` : ""}`;
  execFileSync("openssl", args.split(" "), { cwd, stdio: "pipe" });
  const read = (file) => readFileSync(join(cwd, file), "utf8");
  return { cert: read("cert"), key: read("key") };
}

/** The certificate that a new connection is shown. */
export function servedCertificate(port, servername = undefined) {
  return new Promise((resolve, reject) => {
    const socket = connect({ port, host: "127.0.0.1", servername, rejectUnauthorized: false }, () => {
      resolve(new X509Certificate(socket.getPeerCertificate().raw));
      socket.end();
    }).on("error", reject);
  });
}

export async function servedName(port, servername = undefined) {
  return (await servedCertificate(port, servername)).subject.replace("CN=", "");
}

export function untilServed(port, name) {
  return until(async () => (await servedName(port)) === name, `the certificate of ${name}`);
}

/** What the admin API says of the certificate: its problems, and its two metrics. */
export async function certificateStatusAt(apiPort) {
  const get = (path) => fetch(`http://127.0.0.1:${apiPort}${path}`, { proxy: false, keepalive: false });
  const { results } = (await (await get("/problems")).json()).data;
  const metrics = await (await get("/metrics?format=prometheus")).text();
  const read = (name) => new RegExp(`^waypost_certificate_${name} (.*)`, "m").exec(metrics)?.slice(1).map(Number)[0];
  const problems = results.filter(({ key }) => key.startsWith("certificate-"));
  return { problems, expiry: read("expiry_timestamp_seconds"), failing: read("renewal_failing") };
}
