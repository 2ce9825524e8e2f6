import { codeOf, messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { pause } from "../../base/time.ts";
import type { Live } from "../../config/config.ts";
import type { Certificate } from "../../http/listener.ts";
import { describeCertificate, validityOf } from "../pair.ts";
import type { CertificateSource, RenewalFailure } from "../source.ts";
import { adviceOn, Refusal } from "./errors.ts";
import { RenewalWindow } from "./renewal-window.ts";
import { renewalTime, retryDelay, shortestUse } from "./schedule.ts";
import type { AcmeState, AcmeStore, Hold } from "./store.ts";

/** One long timer would not do: it stands still while the machine sleeps, and misses a renewal by another process. */
const RECHECK_INTERVAL_MS = 60_000;
const LOCK_RETRY_MS = 1000;

/** Automatic TLS: keeps a certificate for `--acme-domains` issued. */
export class Renewer implements CertificateSource {
  current: Certificate | undefined;
  readonly isAutomatic = true;
  failure: RenewalFailure | undefined;
  private failures = 0;
  private window: RenewalWindow | undefined;
  /** The authority's window cannot make this process order again before this time. */
  private keepUntil = 0;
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

  /** A reload ends Waypost's own back-off, since the operator may have mended the cause. */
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
    while (!signal.aborted) {
      this.wakeUp = new AbortController();
      let wait: number;
      try {
        wait = await this.renewIfDue();
      } catch (error) {
        if (signal.aborted) return;
        const backoff = retryDelay(++this.failures, this.current && validityOf(this.current));
        wait = Math.max(backoff, error instanceof Refusal ? error.retryAfter : 0);
        const advice = adviceOn(error, this.live.current.acmeHttpPort);
        this.report(messageOf(error) || codeOf(error), Date.now() + wait, advice);
      }
      await pause(wait, this.wakeUp.signal);
    }
  }

  /** Resolves to the time until it should run again, in ms. */
  private async renewIfDue(): Promise<number> {
    if (this.unsaved) this.save(this.unsaved);
    const state = this.use(this.store.read());
    const hold = this.holdInForce();
    if (hold) {
      if ((this.failure?.retryAt ?? 0) < hold.until) this.report(hold.reason, hold.until);
      return Math.min(hold.until - Date.now(), RECHECK_INTERVAL_MS);
    }
    if (this.isForTheNames(state.certificate)) {
      await this.window?.checkIfDue(this.live.current.acmeDirectory, this.stopping.signal);
    }
    const left = this.timeUntilRenewal(state);
    if (left > 0) {
      this.forgetFailures();
      return Math.max(0, Math.min(left, (this.window?.nextCheckAt ?? 0) - Date.now(), RECHECK_INTERVAL_MS));
    }
    const release = this.store.lock();
    if (!release) return LOCK_RETRY_MS;
    try {
      // Another process may have ordered since the files were read.
      const latest = this.store.read();
      if (latest.certificate?.cert === state.certificate?.cert && !this.holdInForce()) await this.order(latest);
      return 0;
    } finally {
      release();
    }
  }

  private isForTheNames(item: { domains: string[] } | undefined): boolean {
    return item?.domains.toSorted().join() === (this.live.current.acmeDomains ?? []).toSorted().join();
  }

  /** Most limits count orders for one set of names, so other names may be tried at once. */
  private holdInForce(): Hold | undefined {
    const hold = this.store.readHold();
    return hold && hold.until > Date.now() && this.isForTheNames(hold) ? hold : undefined;
  }

  private timeUntilRenewal({ certificate }: AcmeState): number {
    if (!certificate || !this.isForTheNames(certificate)) return 0;
    const renewAt = this.window?.renewAt;
    const suggested = renewAt === undefined ? undefined : Math.max(renewAt, this.keepUntil);
    return renewalTime(validityOf(certificate), this.live.current.acmeRenewBefore, suggested) - Date.now();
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
    const replaces = state.certificate?.cert;
    const issued = await placeOrder({ directory, accountKey, email, domains, replaces, publish, signal }).catch(
      (error: unknown) => {
        if (error instanceof Refusal && error.retryAfter > 0) this.hold(domains, error);
        throw error;
      },
    );
    const next = { accountKey, certificate: { domains, ...issued } };
    this.keepUntil = Date.now() + shortestUse(validityOf(issued));
    try {
      this.save(next);
    } finally {
      this.use(next);
    }
    if (renewalTime(validityOf(issued), acmeRenewBefore) <= Date.now()) {
      throw new Error("the new certificate is already due for renewal; check this machine's clock");
    }
    this.forgetFailures();
  }

  /** Stores the authority's Retry-After, so that a reload, a restart and the other processes honour it too. */
  private hold(domains: string[], { message: reason, retryAfter }: Refusal): void {
    try {
      this.store.writeHold({ domains, until: Date.now() + retryAfter, reason });
    } catch (error) {
      this.log.warn("cannot store the authority's Retry-After; a reload will end it", { reason: messageOf(error) });
    }
  }

  private save(state: AcmeState): void {
    this.unsaved = state;
    this.store.write(state);
    this.unsaved = undefined;
    this.store.writeHold(undefined);
  }

  private use(state: AcmeState): AcmeState {
    if (state.certificate && state.certificate.cert !== this.current?.cert) {
      const certificate = { cert: state.certificate.cert, key: state.certificate.key };
      this.onChange?.(certificate);
      this.current = certificate;
      this.window = new RenewalWindow(certificate, this.log);
      this.log.info("using a certificate", describeCertificate(certificate));
    }
    return state;
  }

  private forgetFailures(): void {
    this.failures = 0;
    this.failure = undefined;
  }

  private report(reason: string, retryAt: number, advice?: string): void {
    const since = this.failure?.since ?? Date.now();
    this.failure = { reason: advice ? `${reason}; ${advice}` : reason, since, retryAt };
    this.log.error(`cannot get a certificate; ${this.current ? "the old one stays" : "HTTPS is not up yet"}`, {
      reason,
      check: advice,
      retry_in: `${Math.round((retryAt - Date.now()) / 1000)}s`,
      expires: this.current && describeCertificate(this.current).expires,
    });
  }
}
