/** One redirect, as the counts see it. */
export interface Hit {
  service: string;
  file: string;
  /** The base URL that the client was sent to. */
  node: string;
  country: string;
  /** GET or HEAD. */
  method: string;
  address: string;
  agent: string;
}

export const HIT_FIELDS = 7;

/** Hits go to the counting thread as one flat list of their fields, which is far cheaper to copy than objects. */
export function packHit(fields: string[], hit: Hit): void {
  fields.push(hit.service, hit.file, hit.node, hit.country, hit.method, hit.address, hit.agent);
}

export function unpackHits(fields: string[]): Hit[] {
  const hits: Hit[] = [];
  let at = 0;
  const next = (): string => fields[at++] as string;
  while (at < fields.length) {
    hits.push({
      service: next(),
      file: next(),
      node: next(),
      country: next(),
      method: next(),
      address: next(),
      agent: next(),
    });
  }
  return hits;
}
