import type { AdminDeps } from "../deps.ts";
import { type AdminContext, type AdminRouter, success } from "../envelope.ts";
import { keepBaselines } from "./shares.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With Trusted Types required and no policy allowed, the browser refuses innerHTML and its like.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

async function serve(c: AdminContext, name?: string): Promise<Response> {
  const { PAGE, assetNamed } = await import("./files.ts");
  const file = name === undefined ? PAGE : assetNamed(name);
  if (!file) return c.notFound();
  return c.body(file.text, 200, {
    "Content-Type": `${file.type}; charset=utf-8`,
    "Content-Security-Policy": POLICY,
    "Referrer-Policy": "same-origin",
  });
}

/** The page and its files, which hold no state. They are loaded when first asked for. */
export function addDashboardFiles(admin: AdminRouter): void {
  admin.get("/", (c) => serve(c));
  admin.get("/assets/:name", (c) => serve(c, c.req.param("name")));
}

/** The dashboard's own route, whose shape may change with any release. */
export function addOverviewRoute(admin: AdminRouter, deps: AdminDeps): void {
  const baselines = keepBaselines(deps);
  admin.get("/overview", async (c) => success(c, await (await import("./overview.ts")).overview(deps, baselines)));
}
