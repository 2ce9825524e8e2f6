import { readFileSync } from "node:fs";
import type { Log } from "../base/log.ts";
import { VERSION } from "../base/version.ts";
import { checkDeadline, dataFolder, type Live } from "../config/config.ts";
import type { Certificate, FetchHandler, Listener } from "../http/listener.ts";
import type { Runtime } from "../runtime/contract.ts";
import type { CertificateSource } from "../tls/source.ts";
import { AccessLog } from "./access-log.ts";
import type { App } from "./app.ts";
import { guardFetch, guardInbound } from "./faults.ts";
import { addressOf, listenForFetch, listenOrExplain } from "./listen.ts";

const HTTP_PORT_IDLE_TIMEOUT_MS = 10_000;

function kernelMigratesConnections(): boolean {
  try {
    return readFileSync("/proc/sys/net/ipv4/tcp_migrate_req", "utf8").trim() !== "0";
  } catch {
    return false;
  }
}

/** The listeners that clients reach: the public port with its certificate, and ACME's HTTP port. */
export class PublicPorts {
  certificates: CertificateSource | undefined;
  private front: Listener | undefined;
  private http: Listener | undefined;
  private httpHandler: FetchHandler | undefined;
  private opening: Promise<void> | undefined;
  readonly accessLog: AccessLog;

  constructor(
    private readonly live: Live,
    private readonly runtime: Runtime,
    private readonly log: Log,
  ) {
    this.accessLog = new AccessLog(live, log);
  }

  get port(): number {
    return this.front?.port ?? this.live.current.port;
  }

  /** Comes before the app starts, so that a bad pair is refused with nothing to undo. */
  async loadCertificates(): Promise<void> {
    const { live, log } = this;
    const config = live.current;
    if (config.tlsCert !== undefined) {
      const { WatchedFiles } = await import("../tls/watched-files.ts");
      this.certificates = new WatchedFiles(live, log);
    } else if (config.acmeDomains) {
      const { AcmeStore } = await import("../tls/acme/store.ts");
      const { Renewer } = await import("../tls/acme/renewer.ts");
      const { httpPortHandler } = await import("../tls/acme/http-port.ts");
      const store = new AcmeStore(dataFolder(config), config.acmeDirectory);
      this.certificates = new Renewer(live, store, log);
      this.httpHandler = httpPortHandler(live, store, () => this.front?.port);
    }
  }

  /** Where the first certificate is still to be issued, the public port opens later; `onFailure` hears if it cannot. */
  async open(app: App, onFailure: (error: unknown) => void): Promise<void> {
    const { certificates, log } = this;
    const { reusePort } = this.live.current;
    if (reusePort && !kernelMigratesConnections()) {
      log.warn("a process that leaves a shared port loses the connections that it has not accepted yet", {
        fix: "sysctl -w net.ipv4.tcp_migrate_req=1",
      });
    }
    if (this.httpHandler) await this.openHttpPort(this.httpHandler);
    if (certificates && !certificates.current) await this.tryPublicPort();
    else await this.openFront(app, certificates?.current);
    certificates?.start((certificate) => {
      if (this.front) this.front.setCertificate?.(certificate);
      else this.opening ??= this.openFront(app, certificate).catch(onFailure);
    });
  }

  async stop(grace: number): Promise<void> {
    await this.certificates?.stop();
    await this.opening;
    await Promise.all([this.front?.stop(grace), this.http?.stop(grace)]);
  }

  private wrap(handler: FetchHandler): FetchHandler {
    return this.accessLog.aroundFetch(guardFetch(handler, this.log));
  }

  private async openHttpPort(handler: FetchHandler): Promise<void> {
    const { host, acmeHttpPort: port, reusePort } = this.live.current;
    const options = { host, port, reusePort, idleTimeout: HTTP_PORT_IDLE_TIMEOUT_MS };
    this.http = await listenForFetch(this.runtime, "--acme-http-", options, this.wrap(handler));
    this.log.info("answering ACME challenges", { address: addressOf(host, port) });
  }

  /** Finds a busy port before a certificate is ordered. Not with --reuse-port, where the trial would receive clients. */
  private async tryPublicPort(): Promise<void> {
    const { host, port, reusePort } = this.live.current;
    if (reusePort) return;
    const trial = await listenForFetch(this.runtime, "--", { host, port, idleTimeout: 0 }, () => Response.error());
    await trial.stop(1000);
  }

  private async openFront({ front }: App, certificate: Certificate | undefined): Promise<void> {
    const { host, port, reusePort, idleTimeout, services, mode } = this.live.current;
    const options = { host, port, reusePort, certificate, idleTimeout };
    if ("handle" in front) {
      const { listenRaw } = await import("../http/server/listen-raw.ts");
      const handler = this.accessLog.aroundInbound(guardInbound(front.handle, this.log));
      this.front = await listenOrExplain("--", options, () => listenRaw(options, handler));
    } else {
      // Bun's idle clock also runs while a request waits for its file check.
      const longestWait = Math.max(...services.map((service) => checkDeadline(service.options))) + 5000;
      options.idleTimeout &&= Math.max(idleTimeout, longestWait);
      this.front = await listenForFetch(this.runtime, "--", options, this.wrap(front.fetch));
    }
    const tls = certificate && true;
    this.log.info("listening", { address: addressOf(host, this.front.port), mode, version: VERSION, tls });
  }
}
