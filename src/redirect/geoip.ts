import type { Buffer } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { type CityResponse, Reader } from "mmdb-lib";
import { describeFileError, OperatorError } from "../base/errors.ts";
import { RecentMap } from "../base/recent-map.ts";
import { continentOf } from "../config/continents.ts";
import { clientNetwork, ipv4Bits } from "../http/address.ts";

/** Clients of one country share one of these. */
export interface Place {
  readonly country: string | undefined;
  readonly continent: string | undefined;
}

/** In degrees. */
export type Coordinates = readonly [latitude: number, longitude: number];

export interface Geography {
  locate(address: string): Place;
  /** To a quarter of a degree, so that neighbours share a selection. Undefined with a country database. */
  coordinatesOf(address: string): Coordinates | undefined;
}

/** MaxMind's record, or the flat one of the free databases. */
type GeoRecord = CityResponse & Partial<Record<"country_code" | "continent_code" | "latitude" | "longitude", unknown>>;

const MOST_BYTES = 1024 ** 3;
const REMEMBERED_VALUES = 20_000;
const REMEMBERED_CLIENTS = 16_384;
const BLOCK_PREFIX = 24;
const LAST_BYTE = 0xff;
const SLOT_BITS = 18;
const NOWHERE: Place = { country: undefined, continent: undefined };

function codeIn(...values: unknown[]): string | undefined {
  return values.find((value): value is string => typeof value === "string" && value.length === 2)?.toUpperCase();
}

function placeOf(record: GeoRecord): Place {
  const country = codeIn(
    record.country?.iso_code,
    record.country_code,
    record.country,
    record.registered_country?.iso_code,
  );
  return {
    country,
    continent: codeIn(record.continent?.code, record.continent_code, record.continent) ?? continentOf(country ?? ""),
  };
}

function coordinatesIn(record: GeoRecord): Coordinates | null {
  const degrees = [record.location?.latitude ?? record.latitude, record.location?.longitude ?? record.longitude];
  // Some free databases write them as text, and as empty text where they have none.
  const [latitude = Number.NaN, longitude = Number.NaN] = degrees.map(
    (value) => Math.round(Number.parseFloat(String(value)) * 4) / 4,
  );
  return Number.isFinite(latitude + longitude) ? [latitude, longitude] : null;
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

function slotOf(block: number): number {
  return Math.imul(block >>> 8, 0x9e3779b1) >>> (32 - SLOT_BITS);
}

/** As text, an IPv4 address would keep alive the whole header that it was cut from. */
function clientKey(address: string): number | string {
  return address.includes(":") ? clientNetwork(address) : ipv4Bits(address);
}

/** A walk through the database misses the processor's cache at nearly every step, so what it finds is remembered. */
class CachedGeography implements Geography {
  private readonly places: Place[] = [];
  private readonly numbers = new Map<string, number>();
  /** Recent IPv4 /24s that lie in one place, each with that place's number, from 1, as its last byte. */
  private readonly blocks = new Int32Array(2 ** SLOT_BITS);
  /** The rest: IPv6, and blocks that are split. */
  private readonly clients = new RecentMap<number | string, Place>(REMEMBERED_CLIENTS);

  private readonly coordinates = new RecentMap<number | string, Coordinates | null>(REMEMBERED_CLIENTS);

  constructor(private readonly reader: Reader<GeoRecord>) {}

  locate(address: string): Place {
    const isIpv6 = address.includes(":");
    if (!this.covers(address)) return NOWHERE;
    const block = isIpv6 ? undefined : ipv4Bits(address) & ~LAST_BYTE;
    const remembered = block === undefined ? 0 : (this.blocks[slotOf(block)] as number) ^ block;
    if (remembered > 0 && remembered <= LAST_BYTE) return this.places[remembered - 1] as Place;
    const client = clientKey(address);
    const known = this.clients.get(client);
    if (known) return known;

    const [record, prefix] = this.recordOf(address);
    const number = this.numberOf(placeOf(record));
    const place = this.places[number - 1] as Place;
    if (block !== undefined && prefix <= BLOCK_PREFIX && number <= LAST_BYTE)
      this.blocks[slotOf(block)] = block | number;
    else this.clients.set(client, place);
    return place;
  }

  coordinatesOf(address: string): Coordinates | undefined {
    if (!this.covers(address)) return undefined;
    const client = clientKey(address);
    let found = this.coordinates.get(client);
    if (found === undefined) {
      found = coordinatesIn(this.recordOf(address)[0]);
      this.coordinates.set(client, found);
    }
    return found ?? undefined;
  }

  /** An IPv4 database would answer for the first 32 bits of an IPv6 address. */
  private covers(address: string): boolean {
    return address !== "" && (this.reader.metadata.ipVersion === 6 || !address.includes(":"));
  }

  /** The address's record, and the length of the prefix whose addresses all share it. */
  private recordOf(address: string): [GeoRecord, number] {
    try {
      const [record, prefix] = this.reader.getWithPrefixLength(address);
      return [record ?? {}, prefix];
    } catch {
      // A damaged record costs its clients their nearness, and nothing more.
      return [{}, Number.POSITIVE_INFINITY];
    }
  }

  private numberOf(place: Place): number {
    const key = `${place.country} ${place.continent}`;
    const number = this.numbers.get(key) ?? this.places.push(place);
    this.numbers.set(key, number);
    return number;
  }
}

export function openGeoip(path: string): Geography {
  try {
    return new CachedGeography(readerOf(readDatabase(path)));
  } catch (error) {
    throw new OperatorError(`--geoip: cannot use ${path}: ${describeFileError(error)}`);
  }
}
