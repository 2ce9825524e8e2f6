import { stat } from "node:fs/promises";
import { codeOf, messageOf } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { pause } from "../base/time.ts";
import type { Config, Live } from "../config/config.ts";
import type { Certificate } from "../http/listener.ts";
import { describeCertificate, type Pair, readPair } from "./pair.ts";
import type { CertificateSource, RenewalFailure } from "./source.ts";

const POLL_INTERVAL_MS = 500;

/** Changes when the file does. certbot and Kubernetes renew by swapping a symlink, which `fs.watch` would miss. */
function fingerprintOf(path = ""): Promise<string> {
  return stat(path).then(({ ino, size, mtimeMs, ctimeMs }) => `${ino} ${size} ${mtimeMs} ${ctimeMs}`, codeOf);
}

/** Manual TLS: the pair in `--tls-cert` and `--tls-key`. */
export class WatchedFiles implements CertificateSource {
  current: Certificate | undefined;
  readonly isAutomatic = false;
  failure: RenewalFailure | undefined;
  private onChange: ((certificate: Certificate) => void) | undefined;
  private readonly stopping = new AbortController();

  constructor(
    private readonly live: Live,
    private readonly log: Log,
  ) {
    this.use(readPair(live.current));
  }

  start(onChange: (certificate: Certificate) => void): void {
    this.onChange = onChange;
    void this.watch();
  }

  prepare(next: Config): () => void {
    const pair = readPair(next);
    return () => this.use(pair);
  }

  async stop(): Promise<void> {
    this.stopping.abort();
  }

  private use({ certificate, warnings }: Pair): void {
    this.failure = undefined;
    if (certificate.cert === this.current?.cert) return;
    this.onChange?.(certificate);
    this.current = certificate;
    this.log.info("using a certificate", describeCertificate(certificate));
    for (const warning of warnings) this.log.warn(warning);
  }

  private async watch(): Promise<void> {
    const { signal } = this.stopping;
    let [seen, tried] = ["", ""];
    for (; !signal.aborted; await pause(POLL_INTERVAL_MS, signal)) {
      const { tlsCert, tlsKey } = this.live.current;
      const fingerprint = `${await fingerprintOf(tlsCert)}, ${await fingerprintOf(tlsKey)}`;
      // Wait until two polls agree, so that a half-written chain is not loaded.
      const isSettled = fingerprint === seen;
      seen = fingerprint;
      if (!isSettled || fingerprint === tried || signal.aborted) continue;
      tried = fingerprint;
      try {
        this.use(readPair(this.live.current));
      } catch (error) {
        const reason = messageOf(error);
        this.failure = { reason, since: this.failure?.since ?? Date.now() };
        this.log.warn("the certificate files changed, and the old pair stays", { reason });
      }
    }
  }
}
