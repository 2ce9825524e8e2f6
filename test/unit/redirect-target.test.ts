import { expect, test } from "bun:test";
import { posix } from "node:path";
import fc from "fast-check";
import { decodeText, targetFromPath, targetFromQueryValue } from "../../src/redirect/routing/target.ts";
import { jumpForm, shortForm } from "../../src/redirect/routing/url-forms.ts";

const RUNS = { seed: 1, numRuns: 5000 };
const PIECES = String.raw`/ / // . .. .. %2e %2E %252e %2f %252f %5c \ ? %3f # %23 @ : ; % %25 + %20 %00 %09 %0d%0a a ø & url=`;
const awkward = fc.oneof(
  { weight: 4, arbitrary: fc.string({ unit: fc.constantFrom(...PIECES.split(" "), "\t", "\r\n", " "), maxLength: 8 }) },
  { weight: 1, arbitrary: fc.string({ unit: "binary" }) },
);
const pools = { get: (name) => (name === "pod" || name === "default" ? { name, options: {} } : undefined) };

test("no request takes a target off its base URL, as a client or a decoding server reads it", () => {
  const forms = fc.constantFrom("/pod?url=", "/api/v1/jump/pod?url=", "/pod/", "/pod", "/", "/?url=");
  let routed = 0;
  const property = fc.property(forms, awkward, (form, text) => {
    const route = (form.includes("jump") ? jumpForm : shortForm)(form + text, pools);
    if (typeof route === "string") return;
    routed++;
    expect(route.target).toMatch(/^(?:$|\?|\/(?!\/))[!"$-[\]-~]*$/);
    expect(new URL(`https://m.test${route.target}`).origin).toBe("https://m.test");
    const { pathname } = new URL(`https://m.test/media${route.target}`);
    const onServer = posix.normalize(decodeText(pathname).replaceAll("\\", "/"));
    for (const path of [pathname, onServer]) expect(path).toMatch(/^\/media(?:\/|$)/);
  });
  fc.assert(property, RUNS);
  expect(routed).toBeGreaterThan(RUNS.numRuns / 2);
});

test("escaping a target again changes nothing", () => {
  const property = fc.property(awkward, (text) => {
    const target = targetFromQueryValue(text);
    if (target !== undefined) expect(targetFromPath(target)).toBe(target);
  });
  fc.assert(property, RUNS);
});

test("a mirror decodes a target to the name that was asked for", () => {
  const names = fc.string({ unit: fc.oneof(fc.string({ unit: "grapheme", maxLength: 1 }), fc.string()), maxLength: 5 });
  const property = fc.property(names, (text) => {
    const name = `x${text.replace(/[/\\?%]/g, "")}`;
    expect(decodeURIComponent(targetFromQueryValue(encodeURIComponent(name)))).toBe(`/${name}`);
    expect(decodeText(targetFromPath(`/${encodeURIComponent(name)}`))).toBe(`/${name}`);
  });
  fc.assert(property, { ...RUNS, numRuns: 1000 });
});
