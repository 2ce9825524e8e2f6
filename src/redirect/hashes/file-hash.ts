export const HASHES_FILE = "hashes.db";

/** The hash of one version of a file. */
export interface FileHash {
  /** In hex. */
  sha256: string;
  size: number;
  /** Its Last-Modified, or else when it was read, in Unix ms. */
  modifiedAt: number;
}

/** Why there is no hash. `reason` is for the public, so it tells nothing of the reference's address or errors. */
export interface NoHash {
  reason: string;
  /** Undefined where asking again would not help. */
  retryAfterMs?: number;
}
