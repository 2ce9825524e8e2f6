import { shown } from "../config/setting.ts";

/** Such as "1 node" and "1,000 nodes". */
export function counted(count: number, one: string, many = `${one}s`): string {
  // Intl would load its locale data, which costs a small server megabytes.
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${count === 1 ? one : many}`;
}

/** The name that the operator gave a node, or else its URL without the scheme or a query, which may hold a token. */
export function nameOf({ name, server }: { name?: string | undefined; server: string }): string {
  return name || shown(server, "url").replace(/^https?:\/\//, "");
}

/** A time to come, no more exact than an estimate is: "40 s", "88 min", "5 h" or "3 days". */
export function roughly(seconds: number): string {
  if (seconds < 120) return `${Math.ceil(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}
