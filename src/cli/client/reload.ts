import process from "node:process";
import { printable } from "../../base/log.ts";
import { print, type Run } from "../command.ts";
import { apiAt, meansService } from "./api.ts";

export const run: Run = async (invocation) => {
  const loaded = await invocation.load({ nodesOptional: true });
  // The service reads copies of its files, which only a reload through systemd renews.
  if (meansService(loaded)) return (await import("../service/control.ts")).reload(invocation);
  const { warnings } = await apiAt(loaded.config)<{ warnings: string[] }>("POST", "/reload");
  for (const warning of warnings) await print(`waypost: warning: ${printable(warning)}`, process.stderr);
  await print("Waypost is reloaded.");
  return 0;
};
