import type { Redirector } from "../redirect/redirector.ts";
import type { AdminRouter } from "./envelope.ts";

/** The admin routes that only redirect mode has. */
export function addRedirectRoutes(admin: AdminRouter, redirector: Redirector): void {
  admin.get("/api/v1/status", (c) => redirector.fetch(c.req.raw, { secure: false, peerAddress: () => "" }));
}
