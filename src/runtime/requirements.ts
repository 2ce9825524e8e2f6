import process from "node:process";

/** Why the library cannot run here, if it cannot. It asks for features, so that any runtime that has them may try. */
export function whyUnsupported(): string | undefined {
  const features = {
    "Map.groupBy": Map.groupBy,
    "Promise.withResolvers": Promise.withResolvers,
    "URL.parse": URL.parse,
  };
  const missing = Object.entries(features).find(([, feature]) => feature === undefined)?.[0];
  return missing && `Waypost runs on Bun, Deno, or Node 24 or later. Node ${process.versions.node} lacks ${missing}.`;
}
