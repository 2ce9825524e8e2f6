import { pathOf } from "../../http/url.ts";
import { decodeText } from "../routing/target.ts";

/** Whether `url=` names a folder, as `/41/x86_64` and `/leap/15.6` do: it ends in a slash, or has no extension. */
export function isFolder(target: string): boolean {
  return !target.includes("?") && !/\.\d*[a-z][^./]*$/i.test(target);
}

/** The name that a client saves a file under, so it must be no path, and hold only what XML and a line of text allow. */
export function savedName(target: string): string {
  const lastPart = decodeText(pathOf(target).split("/").at(-1) ?? "");
  return lastPart.replace(/[/\\:\p{Cc}\p{Noncharacter_Code_Point}]|^[.~]/gu, "_") || "download";
}
