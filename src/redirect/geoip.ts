import type { Buffer } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { type CountryResponse, Reader } from "mmdb-lib";
import { continentOf } from "../config/continents.ts";
import { clientNetwork, ipv4Bits } from "../runtime/address.ts";
import { describeFileError, OperatorError } from "../runtime/errors.ts";
import { RecentMap } from "../runtime/recent-map.ts";
import type { Geography, Place } from "./nearness.ts";

/** MaxMind's record, or the flat one of the free databases. */
type GeoRecord = CountryResponse & { country_code?: unknown; continent_code?: unknown };

const MOST_BYTES = 1024 ** 3;
const REMEMBERED_VALUES = 20_000;
const REMEMBERED_CLIENTS = 65_536;
const NOWHERE: Place = { country: undefined, continent: undefined };

function codeIn(...values: unknown[]): string | undefined {
  return values.find((value): value is string => typeof value === "string" && value.length === 2)?.toUpperCase();
}

function placeOf(record: GeoRecord): Place {
  const country = codeIn(record.country?.iso_code, record.country_code, record.registered_country?.iso_code);
  return { country, continent: codeIn(record.continent?.code, record.continent_code) ?? continentOf(country ?? "") };
}

/** Throws when a sample of the address space shows that the file is damaged, or is about something else. */
function assertNamesPlaces(reader: Reader<GeoRecord>): void {
  const sample = Array.from({ length: 2048 }, (_, index) => `${index >> 3}.${(index & 7) * 32 + 1}.1.1`);
  const places = sample.flatMap((address) => reader.get(address) ?? []).map(placeOf);
  if (places.length === 0 || places.some(({ country, continent }) => country ?? continent)) return;
  throw new OperatorError("its records name no countries; use a country or city database");
}

function readDatabase(path: string): Buffer {
  const stats = statSync(path);
  if (stats.isFile() && stats.size <= MOST_BYTES) return readFileSync(path);
  throw new OperatorError("it is not a file of up to 1 GiB");
}

function readerOf(bytes: Buffer): Reader<GeoRecord> {
  try {
    const reader = new Reader<GeoRecord>(bytes, { cache: new RecentMap(REMEMBERED_VALUES) });
    if (reader.metadata.searchTreeSize > bytes.length) throw new RangeError("the search tree is cut short");
    assertNamesPlaces(reader);
    return reader;
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    const isPacked = /^(?:1f8b|504b)/.test(bytes.toString("hex", 0, 2));
    throw new OperatorError(isPacked ? "it is an archive; unpack it first" : "it is not a whole .mmdb database");
  }
}

export function openGeoip(path: string): Geography {
  let reader: Reader<GeoRecord>;
  try {
    reader = readerOf(readDatabase(path));
  } catch (error) {
    throw new OperatorError(`--geoip: cannot use ${path}: ${describeFileError(error)}`);
  }
  const hasIpv6 = reader.metadata.ipVersion === 6;
  // Clients of one country share one object.
  const places = new Map<string, Place>();
  const lookUp = (address: string): Place => {
    // An IPv4 database would answer for the first 32 bits of an IPv6 address.
    if (!hasIpv6 && address.includes(":")) return NOWHERE;
    try {
      const place = placeOf(reader.get(address) ?? {});
      const key = `${place.country} ${place.continent}`;
      if (!places.has(key)) places.set(key, place);
      return places.get(key) as Place;
    } catch {
      // A damaged record costs its clients their nearness, and nothing more.
      return NOWHERE;
    }
  };
  // A walk through the database misses the processor's cache at nearly every step.
  const known = new RecentMap<number | string, Place>(REMEMBERED_CLIENTS);
  return {
    continentOf,
    locate(address) {
      if (address === "") return NOWHERE;
      const key = address.includes(":") ? clientNetwork(address) : ipv4Bits(address);
      let place = known.get(key);
      if (!place) {
        place = lookUp(address);
        known.set(key, place);
      }
      return place;
    },
  };
}
