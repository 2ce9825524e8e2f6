import { Redirector } from "../../redirect/redirector.ts";
import type { Mode, ModeDeps } from "./mode.ts";

export async function startRedirecting(deps: ModeDeps): Promise<Mode> {
  const redirector = new Redirector(deps);
  await redirector.start();
  return {
    front: { fetch: redirector.fetch },
    metrics: () => redirector.metrics(),
    problems: () => redirector.problems(),
    async addRoutes(admin) {
      const { addRedirectRoutes } = await import("../../admin/redirect-routes.ts");
      addRedirectRoutes(admin, redirector, deps.pools);
    },
    close: () => redirector.close(),
  };
}
