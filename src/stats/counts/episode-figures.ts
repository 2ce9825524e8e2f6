import type { Statements } from "../../base/statements.ts";
import { storable } from "./batch.ts";
import { dayOf, type EpisodeQuery } from "./messages.ts";

/** A period is null until it has passed, and when the counts do not reach back to its start. */
export interface EpisodeFigures {
  downloads: number;
  first_day: number | null;
  first_7_days: number | null;
  first_30_days: number | null;
}

// CROSS JOIN fixes the order: the counts are read once, and each row is looked up among the wanted files.
const SUMS = `
  WITH wanted AS MATERIALIZED (
    SELECT value ->> 0 AS episode, CAST(value ->> 1 AS TEXT) AS service, CAST(value ->> 2 AS TEXT) AS file,
      value ->> 3 AS published FROM json_each(?)
  )
  SELECT episode, total(downloads) AS downloads,
    total(downloads) FILTER (WHERE day = published) AS first_day,
    total(downloads) FILTER (WHERE day BETWEEN published AND published + 6) AS first_7_days,
    total(downloads) FILTER (WHERE day BETWEEN published AND published + 29) AS first_30_days
  FROM counts CROSS JOIN wanted ON wanted.service = counts.service AND wanted.file = counts.key
  WHERE dimension = 'file' GROUP BY episode`;

/** The figures of each episode, over all of its files. Periods are whole UTC days, from the day of publication. */
export function episodeFigures(sql: Statements, episodes: EpisodeQuery[], now: number): EpisodeFigures[] {
  const wanted = episodes.flatMap(({ service, files, published }, index) =>
    [...new Set(files)].map((file) => [
      index,
      service,
      storable(file),
      published === undefined ? null : dayOf(published),
    ]),
  );
  const rows = sql.all<EpisodeFigures & { episode: number }>(SUMS, JSON.stringify(wanted));
  const sums = new Map(rows.map((row) => [row.episode, row]));
  const services = sql.all<{ service: string; since: number }>("SELECT service, since FROM services");
  const countedSince = new Map(services.map(({ service, since }) => [service, since]));

  return episodes.map(({ service, published }, index) => {
    const sum = sums.get(index);
    const isCounted = published !== undefined && published >= (countedSince.get(service) ?? now);
    const daysPassed = isCounted ? dayOf(now) - dayOf(published) : 0;
    return {
      downloads: sum?.downloads ?? 0,
      first_day: daysPassed >= 1 ? (sum?.first_day ?? 0) : null,
      first_7_days: daysPassed >= 7 ? (sum?.first_7_days ?? 0) : null,
      first_30_days: daysPassed >= 30 ? (sum?.first_30_days ?? 0) : null,
    };
  });
}
