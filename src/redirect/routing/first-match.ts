import type { Result, Router } from "hono/router";
import { TrieRouter } from "hono/router/trie-router";

/**
 * A router in which only the first route that matches answers. Hono chains several matches through promises, and every
 * path matches the last route of the public port; a promise for each request would cost a fifth of the speed.
 */
export function firstMatchRouter<Handler>(): Router<Handler> {
  const router = new TrieRouter<Handler>();
  return {
    name: "FirstMatchRouter",
    add: (method, path, handler) => router.add(method, path, handler),
    match: (method, path): Result<Handler> => [router.match(method, path)[0].slice(0, 1)] as Result<Handler>,
  };
}
