import type { Node } from "../../pool/node.ts";
import type { Chooser } from "../chooser.ts";
import type { ClientTraits } from "../client.ts";
import type { Download } from "../routing/download.ts";

const MOST_LINKS = 4;
/** nginx in front takes 4 KiB of response headers. */
const LONGEST_TARGET = 500;
/** The client already has a mirror, so it is not held up for long. */
const OTHER_MIRRORS_WAIT_MS = 300;

/** The value of a Link header (RFC 6249) that names the next best mirrors with the file; empty when there are none. */
export async function duplicateLinks(
  chooser: Chooser,
  download: Download,
  client: ClientTraits,
  chosen: Node,
): Promise<string> {
  const nodes = download.target.length > LONGEST_TARGET ? [] : chooser.ranked(download, client, MOST_LINKS, chosen);
  const verdicts = await chooser.survey(download, nodes, OTHER_MIRRORS_WAIT_MS);
  return nodes
    .filter((_, index) => verdicts[index]?.finding === "has")
    .map((node, index) => `<${node.urlOf(download.target)}>; rel=duplicate; pri=${index + 1}`)
    .join(", ");
}
