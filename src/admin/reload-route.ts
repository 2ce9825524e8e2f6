import { type AdminRouter, ApiError, success } from "./envelope.ts";

export interface ReloadOutcome {
  /** With any, nothing has changed. */
  errors: string[];
  warnings: string[];
  /** File keys of the options that changed, and keep their old value. */
  needsRestart: string[];
}

export function addReloadRoute(admin: AdminRouter, reload: () => Promise<ReloadOutcome>): void {
  admin.post("/reload", async (c) => {
    const { errors, warnings, needsRestart } = await reload();
    if (errors.length > 0) throw new ApiError(409, errors.join("\n"));
    return success(c, { warnings, needs_restart: needsRestart });
  });
}
