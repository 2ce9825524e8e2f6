import type { Source } from "../../pool/source.ts";
import type { Download } from "../routing/download.ts";

/** The mirrors that can serve `target`, best first. An empty target stands for the whole service. */
export interface Listing {
  target: string;
  mirrors: { source: Source; url: string }[];
  size?: number | undefined;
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
}

/** Undefined when nothing can serve. */
export type ListAnswer = Promise<Response | undefined>;
