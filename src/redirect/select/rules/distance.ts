import type { Node } from "../../../pool/node.ts";
import type { Pool } from "../../../pool/pool.ts";
import type { Coordinates } from "../../geoip.ts";
import type { Ranker } from "../rule.ts";

const EARTH_RADIUS_KM = 6371;
/** As in mirrorbits, mirrors within this many times the nearest one's distance are its equals. */
const EQUAL_WITHIN = 1.5;
/** A database cannot place a client more exactly, so shorter distances count as this. */
const LEAST_KM = 50;

function kilometres([fromLatitude, fromLongitude]: Coordinates, [toLatitude, toLongitude]: Coordinates): number {
  const radians = (degrees: number): number => (degrees * Math.PI) / 180;
  const haversine = (degrees: number): number => Math.sin(radians(degrees) / 2) ** 2;
  const parallels = Math.cos(radians(fromLatitude)) * Math.cos(radians(toLatitude));
  const chord = haversine(toLatitude - fromLatitude) + parallels * haversine(toLongitude - fromLongitude);
  return 2 * EARTH_RADIUS_KM * Math.asin(Math.sqrt(Math.min(chord, 1)));
}

function distanceTo({ config: { location } }: Node, from: Coordinates | undefined): number {
  return location && from ? Math.max(LEAST_KM, kilometres(from, location)) : Number.POSITIVE_INFINITY;
}

/** Each node's rank is the distance of the nearest node that it equals. */
function bandsOf(nodes: readonly Node[], from: Coordinates | undefined): Map<Node, number> {
  const byDistance = nodes.map((node) => ({ node, km: distanceTo(node, from) })).sort((a, b) => a.km - b.km || 0);
  let nearest = 0;
  return new Map(
    byDistance.map(({ node, km }) => {
      if (km > nearest * EQUAL_WITHIN) nearest = km;
      return [node, nearest];
    }),
  );
}

/** Within a group, the nearest mirrors share the traffic. Those with no `location` come after them. */
export function distance({ nodes }: Pool): Ranker | undefined {
  if (!nodes.some(({ serving, config }) => serving && config.location)) return undefined;
  const bands = new WeakMap<readonly Node[], Map<Node, number>>();
  const describe = (node: Node, from: Coordinates | undefined): string | undefined =>
    node.config.location && from && `about ${Math.round(distanceTo(node, from) / LEAST_KM) * LEAST_KM} km away`;
  return {
    isPersonal: true,
    keyOf: ({ coordinates }) => coordinates && coordinates[0] * 1e6 + coordinates[1],
    rank(node, { coordinates }, _, equals) {
      if (!bands.has(equals)) bands.set(equals, bandsOf(equals, coordinates));
      return bands.get(equals)?.get(node) ?? 0;
    },
    whyBehind: (node, _, { coordinates }) =>
      `another is nearer; this one ${node.config.location ? `is ${describe(node, coordinates)}` : "has no location"}`,
    whyChosen: (node, { coordinates }) => describe(node, coordinates),
  };
}
