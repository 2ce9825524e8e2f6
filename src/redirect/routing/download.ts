import { ignoresQuery } from "../../config/config.ts";
import { pathOf } from "../../http/url.ts";
import type { Pool } from "../../pool/pool.ts";
import type { FileRef } from "../check/answer-cache.ts";
import { KnownHolders } from "../check/known-holders.ts";
import { decodeText, fileOf, hasPlus } from "./target.ts";

/** What a URL asks for. Requests for the same URL share one. */
export class Download implements FileRef {
  readonly fileId: string;
  readonly hasPlus: boolean;
  readonly holders = new KnownHolders();
  private knownFile: string | undefined;
  private knownStatsName: string | undefined;

  constructor(
    readonly pool: Pool,
    /** What follows the mirror's base URL in Location. */
    readonly target: string,
    /** The undecoded value of `url=`, when that named the file. */
    private readonly urlValue?: string,
  ) {
    this.fileId = ignoresQuery(pool.options) ? pathOf(target) : target;
    this.hasPlus = hasPlus(target);
  }

  /** The file as people and the counts name it. */
  get file(): string {
    this.knownFile ??= fileOf(this.target);
    return this.knownFile;
  }

  /** The file as rlb's stats name it: decoded once, with no leading slash. */
  get statsName(): string {
    this.knownStatsName ??= decodeText(this.urlValue?.replaceAll("+", " ") ?? pathOf(this.target)).replace(/^\//, "");
    return this.knownStatsName;
  }
}
