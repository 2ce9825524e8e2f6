import { afterEach, expect, test } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { certificateId } from "../../src/tls/acme/renewal-info.ts";
import { AcmeStore } from "../../src/tls/acme/store.ts";
import { certificateIdOf } from "../support/acme-front.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { testWith } from "../support/programs.ts";
import { makePair } from "../support/tls.ts";

afterEach(cleanUp);

// The layout is spelled out, with new keys, so that the repository holds no private key.
testWith("openssl")("an account and a certificate of format 1 are found where the first release put them", () => {
  const [data, directory] = [folder(), "https://acme.test/directory"];
  const state = { accountKey: makePair("account").key, certificate: { domains: ["a.test"], ...makePair("a.test") } };
  const path = join(data, "acme/acme.test-71573539");
  mkdirSync(path, { recursive: true });
  writeFileSync(join(path, "state.json"), JSON.stringify({ version: 1, directory, ...state }));
  expect(new AcmeStore(data, directory).read()).toEqual(state);
});

test("a Retry-After of format 1 is read, and a newer one refused", () => {
  const [data, hold] = [folder(), { domains: ["a.test"], until: 1_800_000_000_000, reason: "too many" }];
  const store = new AcmeStore(data, "https://acme.test/directory");
  store.ensureWritable();
  const write = (text) => writeFileSync(join(data, "acme/acme.test-71573539/retry-after.json"), text);
  write(JSON.stringify({ version: 1, ...hold }));
  expect(store.readHold()).toEqual(hold);
  write(JSON.stringify({ version: 2, ...hold }));
  expect(() => store.readHold()).toThrow("written by a newer Waypost");
  write("{");
  expect(() => store.readHold()).toThrow("is damaged; delete it");
});

testWith("openssl")("a certificate's name for ARI has the serial number as DER has it, whatever its first bits", () => {
  // The first is RFC 9773's own example.
  for (const [serial, encoded] of [
    ["0x87654321", "AIdlQyE"],
    ["0x7f01", "fwE"],
    ["0x0301", "AwE"],
    ["0x80", "AIA"],
  ]) {
    const { cert } = makePair("a.test", { serial });
    expect(certificateId(cert + makePair("issuer.test").cert)).toBe(certificateIdOf(cert));
    expect(certificateId(cert)).toEndWith(`.${encoded}`);
  }
});
