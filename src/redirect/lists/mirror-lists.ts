import type { Clock } from "../../base/time.ts";
import { checkDeadline } from "../../config/config.ts";
import { Node } from "../../pool/node.ts";
import type { Source } from "../../pool/source.ts";
import { badRequest } from "../answers.ts";
import type { FileCheck } from "../check/file-check.ts";
import { type SurveyPlan, survey } from "../check/survey.ts";
import type { Chooser } from "../chooser.ts";
import type { ClientTraits } from "../client.ts";
import type { Download } from "../routing/download.ts";
import { formatFor } from "./formats.ts";
import type { Listing } from "./list-request.ts";

const MOST_MIRRORS = 50;
const MOST_LINKS = 4;
/** nginx in front takes 4 KiB of response headers. */
const MOST_LINK_BYTES = 3000;
const LONGEST_LINKED_TARGET = 500;
/** The client already has a mirror, so it is not held up for long. */
const LINKS_WAIT_MS = 300;

/** The mirrors that could serve a client, best first: as a list of its own, or in a redirect's Link header. */
export class MirrorLists {
  constructor(
    private readonly chooser: Chooser,
    private readonly files: FileCheck,
    private readonly clock: Clock,
  ) {}

  /** The answer to `/api/v1/mirrors/<service>`; undefined when nothing can serve. */
  async answer(download: Download, client: ClientTraits, requestTarget: string): Promise<Response | undefined> {
    const format = formatFor(requestTarget, download);
    if (typeof format === "string") return badRequest(format);
    const listing = (): Promise<Listing> =>
      download.target === "" ? this.ofService(download, client) : this.ofFile(download, client);
    return format.answer({ download, listing, listingWithHash: listing });
  }

  /** The value of a Link header (RFC 6249) that names the next best mirrors with the file; empty when there are none. */
  async links(download: Download, client: ClientTraits, chosen: Node): Promise<string> {
    if (download.target.length > LONGEST_LINKED_TARGET) return "";
    const nodes = this.chooser.ranked(download, client, MOST_LINKS, chosen);
    const verdicts = await survey(
      download,
      nodes,
      this.plan(download, () => LINKS_WAIT_MS),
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
    return { ...this.listing(download, holders), size: sizes.size === 1 ? [...sizes][0] : undefined };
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
