import type { ProblemTracker, TrackedProblem } from "../status/tracker.ts";
import { type AdminRouter, success } from "./envelope.ts";

export type ProblemView = Omit<TrackedProblem, "since" | "noticed"> & { since: string };

export function viewProblem({ key, level, title, detail, since }: TrackedProblem): ProblemView {
  return { key, level, title, detail, since: new Date(since).toISOString() };
}

export function addProblemRoutes(admin: AdminRouter, tracker: ProblemTracker): void {
  admin.get("/problems", async (c) => {
    const { problems } = await tracker.check();
    return success(c, { total: problems.length, results: problems.map(viewProblem) });
  });
}
