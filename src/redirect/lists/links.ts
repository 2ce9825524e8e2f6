import type { Node } from "../../pool/node.ts";
import { urlOn } from "../check/file-check.ts";
import { HEDGE } from "../check/search.ts";
import type { Chooser } from "../chooser.ts";
import type { Route } from "../routing/route.ts";
import type { Visitor } from "../select/nearness.ts";

const MOST_LINKS = 4;
/** nginx in front takes 4 KiB of response headers. */
const LONGEST_TARGET = 500;

/** The value of a Link header (RFC 6249) that names the next best mirrors with the file; empty when there are none. */
export async function duplicateLinks(chooser: Chooser, route: Route, visitor: Visitor, chosen: Node): Promise<string> {
  const nodes = route.target.length > LONGEST_TARGET ? [] : chooser.ranked(route.pool, visitor, MOST_LINKS, chosen);
  const verdicts = await chooser.survey(route, nodes, HEDGE);
  return nodes
    .filter((_, index) => verdicts[index]?.finding === "has")
    .map((node, index) => `<${urlOn(node, route.target)}>; rel=duplicate; pri=${index + 1}`)
    .join(", ");
}
