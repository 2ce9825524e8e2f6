import { Redirector } from "../../redirect/redirector.ts";
import type { Mode, ModeParts } from "./mode.ts";

export async function startRedirecting(parts: ModeParts): Promise<Mode> {
  const redirector = new Redirector(parts);
  await redirector.start();
  return {
    front: { fetch: redirector.fetch },
    metrics: () => redirector.metrics(),
    async addRoutes(admin) {
      const { addRedirectRoutes } = await import("../../admin/redirect-routes.ts");
      addRedirectRoutes(admin, redirector, parts.pools);
    },
    close: () => redirector.close(),
  };
}
