import { codeOf, messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { pause } from "../../base/time.ts";
import type { Live } from "../../config/config.ts";
import type { Certificate } from "../../http/listener.ts";
import { describeCertificate, validityOf } from "../pair.ts";
import type { CertificateSource } from "../source.ts";
import { adviceOn } from "./advice.ts";
import { renewalTime, retryDelay } from "./schedule.ts";
import type { AcmeState, AcmeStore } from "./store.ts";

/** One long timer would not do: it stands still while the machine sleeps, and misses a renewal by another process. */
const RECHECK_INTERVAL_MS = 60_000;
const LOCK_RETRY_MS = 1000;

/** Automatic TLS: keeps a certificate for `--acme-domains` issued. */
export class Renewer implements CertificateSource {
  current: Certificate | undefined;
  private onChange: ((certificate: Certificate) => void) | undefined;
  private readonly stopping = new AbortController();
  private wakeUp = new AbortController();
  private running: Promise<void> | undefined;
  /** A certificate that could not be written to disk. Only the write is retried, so that no order is wasted. */
  private unsaved: AcmeState | undefined;

  constructor(
    private readonly live: Live,
    private readonly store: AcmeStore,
    private readonly log: Log,
  ) {
    store.ensureWritable();
    this.use(store.read());
  }

  start(onChange: (certificate: Certificate) => void): void {
    this.onChange = onChange;
    this.running = this.run();
  }

  /** A reload ends a back-off, since the operator may have mended the cause. */
  prepare(): () => void {
    return () => this.wakeUp.abort();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.wakeUp.abort();
    await this.running;
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    let failures = 0;
    while (!signal.aborted) {
      this.wakeUp = new AbortController();
      let wait: number;
      try {
        wait = await this.renewIfDue();
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        wait = retryDelay(++failures, this.current && validityOf(this.current));
        this.report(error, wait);
      }
      await pause(wait, this.wakeUp.signal);
    }
  }

  /** Resolves to the time until it should run again, in ms. */
  private async renewIfDue(): Promise<number> {
    if (this.unsaved) this.save(this.unsaved);
    const left = this.timeUntilRenewal(this.use(this.store.read()));
    if (left > 0) return Math.min(left, RECHECK_INTERVAL_MS);
    const release = this.store.lock();
    if (!release) return LOCK_RETRY_MS;
    try {
      const state = this.store.read();
      if (this.timeUntilRenewal(state) <= 0) await this.order(state);
      return 0;
    } finally {
      release();
    }
  }

  private timeUntilRenewal({ certificate }: AcmeState): number {
    const { acmeDomains = [], acmeRenewBefore } = this.live.current;
    if (!certificate || acmeDomains.toSorted().join() !== certificate.domains.toSorted().join()) return 0;
    return renewalTime(validityOf(certificate), acmeRenewBefore) - Date.now();
  }

  private async order(state: AcmeState): Promise<void> {
    const {
      acmeDirectory: directory,
      acmeDomains: domains = [],
      acmeEmail: email,
      acmeRenewBefore,
    } = this.live.current;
    this.log.info("asking for a certificate", { names: domains.join(), authority: new URL(directory).host });
    const { createKey, placeOrder } = await import("./order.ts");
    const accountKey = state.accountKey ?? (await createKey());
    if (state.accountKey === undefined) this.store.write({ ...state, accountKey });
    const { signal } = this.stopping;
    const publish = (token: string, answer: string): void => this.store.addChallenge(token, answer);
    const issued = await this.unlessStopped(placeOrder({ directory, accountKey, email, domains, publish, signal }));
    const next = { accountKey, certificate: { domains, ...issued } };
    try {
      this.save(next);
    } finally {
      this.use(next);
    }
    if (renewalTime(validityOf(issued), acmeRenewBefore) <= Date.now()) {
      throw new Error("the new certificate is already due for renewal; check this machine's clock");
    }
  }

  /** Rejects as soon as Waypost stops, because acme-client's sleep between two polls cannot be aborted. */
  private unlessStopped<Value>(work: Promise<Value>): Promise<Value> {
    const { signal } = this.stopping;
    return new Promise((resolve, reject) => {
      signal.addEventListener("abort", reject);
      work.then(resolve, reject).finally(() => signal.removeEventListener("abort", reject));
      signal.throwIfAborted();
    });
  }

  private save(state: AcmeState): void {
    this.unsaved = state;
    this.store.write(state);
    this.unsaved = undefined;
  }

  private use(state: AcmeState): AcmeState {
    if (state.certificate && state.certificate.cert !== this.current?.cert) {
      const certificate = { cert: state.certificate.cert, key: state.certificate.key };
      this.onChange?.(certificate);
      this.current = certificate;
      this.log.info("using a certificate", describeCertificate(certificate));
    }
    return state;
  }

  private report(error: unknown, wait: number): void {
    const { acmeHttpPort } = this.live.current;
    this.log.error(`cannot get a certificate; ${this.current ? "the old one stays" : "HTTPS is not up yet"}`, {
      reason: messageOf(error) || codeOf(error),
      check: adviceOn(error, acmeHttpPort),
      retry_in: `${Math.round(wait / 1000)}s`,
      expires: this.current && describeCertificate(this.current).expires,
    });
  }
}
