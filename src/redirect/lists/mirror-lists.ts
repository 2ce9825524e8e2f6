import { Buffer } from "node:buffer";
import type { Clock } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { Node } from "../../pool/node.ts";
import type { Source } from "../../pool/source.ts";
import { badRequest } from "../answers.ts";
import type { FileCheck } from "../check/file-check.ts";
import { silenceLimit } from "../check/pending-check.ts";
import { type SurveyPlan, survey } from "../check/survey.ts";
import type { Chooser } from "../chooser.ts";
import type { ClientTraits } from "../client.ts";
import type { LazyHashes } from "../hashes/lazy-hashes.ts";
import { Download } from "../routing/download.ts";
import { formatFor } from "./formats.ts";
import type { Listing, ListRequest } from "./list-request.ts";
import type { PublicStatus } from "./status-page/public-status.ts";

const MOST_MIRRORS = 50;
const MOST_LINKS = 4;
/** nginx in front takes 4 KiB of response headers. */
const MOST_LINK_BYTES = 3000;
const LONGEST_LINKED_TARGET = 500;
/** The client already has a mirror, so it is not held up for long. */
const LINKS_WAIT_MS = 300;
/** A list is of use without its hash. A far reference gets longer. */
const HASH_WAIT_MS = 1000;

/** The mirrors that could serve a client, best first: as a list of its own, or in a redirect's Link header. */
export class MirrorLists {
  constructor(
    private readonly chooser: Chooser,
    private readonly files: FileCheck,
    private readonly hashes: LazyHashes,
    private readonly status: PublicStatus,
    private readonly clock: Clock,
  ) {}

  /** The answer to `/api/v1/mirrors/<service>`; undefined when nothing can serve. */
  async answer(download: Download, client: ClientTraits, requestTarget: string): Promise<Response | undefined> {
    const format = formatFor(requestTarget, download);
    if (typeof format === "string") return badRequest(format);
    return format.answer(this.requestFor(download, client));
  }

  /** Gives a redirect the Link and Digest headers of RFC 6249, as far as there is something to say. */
  async addLinks(headers: Headers, download: Download, client: ClientTraits, chosen: Node): Promise<void> {
    const [links, hash] = await Promise.all([
      this.links(download, client, chosen),
      this.hashes.known(download, LINKS_WAIT_MS),
    ]);
    if (links) headers.set("Link", links);
    if (!hash) return;
    const copy = this.files.look(chosen, download);
    if ("length" in copy && (copy.length ?? hash.size) !== hash.size) return;
    headers.set("Digest", `SHA-256=${Buffer.from(hash.sha256, "hex").toString("base64")}`);
  }

  private requestFor(download: Download, client: ClientTraits): ListRequest {
    const { pool, target } = download;
    const listing = (): Promise<Listing> =>
      target === "" ? this.ofService(download, client) : this.ofFile(download, client);
    const request: ListRequest = {
      download,
      listing,
      listingWithHash: async () => this.withHash(download, await listing()),
      hash: () => this.hashes.find(download, checkDeadline(pool.options)),
      earlierHashes: () => this.hashes.earlier(download),
      about: (other) => this.requestFor(new Download(pool, other), client),
      statusPage: (format) => this.status.answer(request, format),
    };
    return request;
  }

  /** A hash that cannot be that of the listed copies is left out. */
  private async withHash(download: Download, listing: Listing): Promise<Listing> {
    const { reference, options } = download.pool;
    if (!reference || listing.target === "" || listing.mirrors.length === 0) return listing;
    const hash = await this.hashes.find(download, Math.max(HASH_WAIT_MS, silenceLimit(reference, options)));
    return "sha256" in hash && (listing.size ?? hash.size) === hash.size
      ? { ...listing, sha256: hash.sha256 }
      : listing;
  }

  /** Names the next best mirrors with the file; empty when there are none. */
  private async links(download: Download, client: ClientTraits, chosen: Node): Promise<string> {
    if (download.target.length > LONGEST_LINKED_TARGET) return "";
    const nodes = this.chooser.ranked(download, client, MOST_LINKS, chosen);
    const verdicts = await survey(
      download,
      nodes,
      // A mirror that usually takes longer is not waited for. Its answer serves the next request.
      this.plan(download, ({ silenceMs }) => (silenceMs > 2 * LINKS_WAIT_MS ? 0 : LINKS_WAIT_MS)),
    );
    const links = nodes
      .filter((_, index) => verdicts[index]?.finding === "has")
      .map((node, index) => `<${this.files.urlOf(node, download)}>; rel=duplicate; pri=${index + 1}`);
    while (links.join(", ").length > MOST_LINK_BYTES) links.pop();
    return links.join(", ");
  }

  private async ofService(download: Download, client: ClientTraits): Promise<Listing> {
    const { failback, options } = download.pool;
    await this.chooser.firstPings(download, client, checkDeadline(options));
    // A client adds its paths to these URLs, which cannot work where a query has to follow them.
    const nodes = this.chooser
      .ranked(download, client, MOST_MIRRORS)
      .filter(({ config }) => config.query === undefined);
    return this.listing(download, nodes.length === 0 && failback ? [failback] : nodes);
  }

  /** Starts from the choice that a redirect would make, so that the two never disagree on whether a file can be had. */
  private async ofFile(download: Download, client: ClientTraits): Promise<Listing> {
    const choice = await this.chooser.choose(download, client, this.clock());
    if (!(choice instanceof Node)) return this.listing(download, choice ? [choice] : []);
    const nodes = [choice, ...this.chooser.ranked(download, client, MOST_MIRRORS - 1, choice)];
    const verdicts = await survey(
      download,
      nodes,
      this.plan(download, (check) => check.lastChanceMs),
    );
    const sizes = new Set(verdicts.flatMap((verdict) => verdict?.length ?? []));
    const holders = nodes.filter((_, index) => index === 0 || verdicts[index]?.finding === "has");
    const times = verdicts.flatMap(
      (verdict) => (verdict?.finding === "has" && Date.parse(verdict.modified ?? "")) || [],
    );
    return {
      ...this.listing(download, holders),
      size: sizes.size === 1 ? [...sizes][0] : undefined,
      modifiedAt: times.length > 0 ? Math.max(...times) : undefined,
    };
  }

  private plan(download: Download, waitFor: SurveyPlan["waitFor"]): SurveyPlan {
    return { look: (source) => this.files.look(source, download), waitFor, clock: this.clock };
  }

  private listing(download: Download, sources: Source[]): Listing {
    return {
      target: download.target,
      mirrors: sources.map((source) => ({ source, url: this.files.urlOf(source, download) })),
    };
  }
}
