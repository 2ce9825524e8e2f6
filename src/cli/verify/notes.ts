import { shown } from "../../config/setting.ts";
import type { Pool } from "../../pool/pool.ts";
import type { Feed } from "../../redirect/podcast/feed/fetch.ts";
import { misdirection } from "../../redirect/podcast/problems.ts";
import type { Show } from "../../redirect/podcast/show.ts";
import { counted } from "../../status/wording.ts";
import { sourcesToAsk } from "./inspector.ts";

export function notesOnServers(pool: Pool): string[] {
  const asked = sourcesToAsk(pool);
  const served = asked.filter(({ role }) => role !== "reference");
  const plain = served.some(({ origin }) => origin.secure) ? served.filter(({ origin }) => !origin.secure) : [];
  return [
    ...pool.nodes.flatMap((node) =>
      asked.includes(node) ? [] : `${shown(node.server, "url")} is drained or inactive, and was not asked`,
    ),
    ...plain.map(({ server }) => `${shown(server, "url")} has no HTTPS, so browsers may refuse what it serves`),
  ];
}

export function notesOnShow(service: string, { episodes, unmatched, mistyped, strangers }: Show): string[] {
  const direct = episodes.filter(({ enclosures }) => enclosures.every(({ isDirect }) => isDirect));
  const elsewhere = [...new Set(unmatched).difference(new Set(mistyped))];
  const [stray] = strangers.length > 0 ? [] : elsewhere;
  const note = (count: number, what: string, example: Parameters<typeof misdirection>[1] | undefined): string[] =>
    example ? [`${counted(count, "episode")} ${what}: ${misdirection(service, example)}`] : [];
  return [
    ...note(direct.length, "straight from a mirror, so not counted", direct[0]),
    ...note(elsewhere.length, "hosted elsewhere, so not verified", stray),
  ];
}

export function notesOnItems({ items, warnings }: Feed): string[] {
  const byGuid = Map.groupBy(items, ({ guid }) => guid);
  const unnamed = byGuid.get(undefined) ?? [];
  byGuid.delete(undefined);
  const sharing = [...byGuid.values()].filter((group) => group.length > 1).flat();
  const note = ([first, ...rest]: Feed["items"], fault: string): string[] =>
    first ? [`${counted(rest.length + 1, "item")} ${fault} (such as "${first.title}")`] : [];
  return [
    ...warnings,
    ...note(unnamed, "with no GUID, which apps download again if the URL changes"),
    ...note(sharing, "with the GUID of another, which apps take for the same episode"),
  ];
}
