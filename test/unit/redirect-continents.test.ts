import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { continentOf } from "../../src/config/continents.ts";
import { FREE_DATABASE } from "../support/mmdb.ts";

test("every country in the free database has a continent", () => {
  const bytes = readFileSync(FREE_DATABASE, "latin1");
  // In its data section, "B" marks a string of two characters.
  const countries = bytes.slice(bytes.indexOf("country_code")).match(/(?<=B)[A-Z]{2}(?=\xe1)/g);
  expect(countries.length).toBeGreaterThan(200);
  expect(countries.filter((country) => !continentOf(country))).toEqual([]);
  expect(["NA", "SA", "AS", "AF", "MX"].map(continentOf)).toEqual(["AF", "AS", "OC", "AS", "NA"]);
});
