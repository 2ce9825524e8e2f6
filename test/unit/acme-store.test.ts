import { afterEach, expect } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { AcmeStore } from "../../src/tls/acme/store.ts";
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
