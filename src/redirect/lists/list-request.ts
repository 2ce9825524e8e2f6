import type { Source } from "../../pool/source.ts";
import type { FileHash, NoHash } from "../hashes/file-hash.ts";
import type { Download } from "../routing/download.ts";

/** The mirrors that can serve `target`, best first. An empty target stands for the whole service. */
export interface Listing {
  target: string;
  mirrors: { source: Source; url: string }[];
  size?: number | undefined;
  /** The newest Last-Modified among their copies, in Unix ms. */
  modifiedAt?: number | undefined;
  /** In hex. Only where it was asked for, and is known. */
  sha256?: string | undefined;
}

/** One request for `/api/v1/mirrors/<service>`. Nothing is asked of a mirror until a format calls for it. */
export interface ListRequest {
  readonly download: Download;
  /** `mirrors` is empty when nothing can serve. */
  listing(): Promise<Listing>;
  /** The same, with the file's hash if that is known or can be had in a moment. */
  listingWithHash(): Promise<Listing>;
  /** The hash of the file on the reference. It waits for up to `--timeout`. */
  hash(): Promise<FileHash | NoHash>;
  /** Those that the file had within `--max-lag`, newest first. */
  earlierHashes(): Promise<FileHash[]>;
  /** The same client's request for another target. */
  about(target: string): ListRequest;
  statusPage(format: StatusFormat): ListAnswer;
}

export type StatusFormat = "html" | "status";

/** Undefined when nothing can serve. */
export type ListAnswer = Promise<Response | undefined>;
