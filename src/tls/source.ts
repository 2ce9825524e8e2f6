import type { Config } from "../config/config.ts";
import type { Certificate } from "../http/listener.ts";

/** Why the certificate is not being replaced as it should be. */
export interface RenewalFailure {
  /** The cause, and the cure if one is known. */
  reason: string;
  /** When the first of the failures in a row was, in Unix ms. */
  since: number;
  /** When the next try is, in Unix ms, if one is planned. */
  retryAt?: number;
}

/** Where the public listener's certificate comes from. */
export interface CertificateSource {
  /** Undefined until an authority has issued the first one. */
  readonly current: Certificate | undefined;
  /** Whether Waypost renews it, and not the operator. */
  readonly isAutomatic: boolean;
  readonly failure: RenewalFailure | undefined;
  /** Keeps `current` up to date, and calls `onChange` with each new one. */
  start(onChange: (certificate: Certificate) => void): void;
  /** The first half of a reload: throws if `next` cannot be used, else returns the function that switches to it. */
  prepare(next: Config): () => void;
  stop(): Promise<void>;
}
