import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { Reader } from "mmdb-lib";
import { continentOf } from "../../src/config/continents.ts";
import { openGeoip } from "../../src/redirect/geoip.ts";
import { FREE_DATABASE } from "../support/mmdb.ts";
import { seeded } from "../support/wait.ts";

test("every country in the free database has a continent", () => {
  const bytes = readFileSync(FREE_DATABASE, "latin1");
  // In its data section, "B" marks a string of two characters.
  const countries = bytes.slice(bytes.indexOf("country_code")).match(/(?<=B)[A-Z]{2}(?=\xe1)/g);
  expect(countries.length).toBeGreaterThan(200);
  expect(countries.filter((country) => !continentOf(country))).toEqual([]);
  expect(["NA", "SA", "AS", "AF", "MX"].map(continentOf)).toEqual(["AF", "AS", "OC", "AS", "NA"]);
});

test("what is remembered of an address's block never differs from the database", () => {
  const reader = new Reader(readFileSync(FREE_DATABASE));
  const geography = openGeoip(FREE_DATABASE);
  const random = seeded(1);
  const byte = () => Math.floor(random() * 256);
  const wrong = [];
  let splitBlocks = 0;
  // Enough blocks that many share a slot.
  for (let count = 0; count < 100_000; count++) {
    const block = [byte(), byte(), byte()].join(".");
    const addresses = [`${block}.0`, `${block}.${byte()}`, `${block}.255`];
    const countries = addresses.map((address) => reader.get(address)?.country_code);
    if (new Set(countries).size > 1) splitBlocks++;
    wrong.push(...addresses.filter((address, index) => geography.locate(address).country !== countries[index]));
  }
  expect(wrong).toEqual([]);
  expect(splitBlocks).toBeGreaterThan(0);
});
