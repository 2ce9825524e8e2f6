import type { Config } from "../config/config.ts";
import type { Certificate } from "../http/listener.ts";

/** Where the public listener's certificate comes from. */
export interface CertificateSource {
  /** Undefined until an authority has issued the first one. */
  readonly current: Certificate | undefined;
  /** Keeps `current` up to date, and calls `onChange` with each new one. */
  start(onChange: (certificate: Certificate) => void): void;
  /** The first half of a reload: throws if `next` cannot be used, else returns the function that switches to it. */
  prepare(next: Config): () => void;
  stop(): Promise<void>;
}
