import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { ROOT } from "../support/waypost.ts";

// A folder may import from itself and from lower layers, never from its own layer. Biome looks for cycles.
const LAYERS = [
  ["base"],
  ["http", "nats"],
  ["config", "runtime"],
  ["pool", "queue", "stats", "tls"],
  ["status"],
  ["redirect", "proxy"],
  ["admin"],
  ["server"],
  ["cli"],
  ["main.ts", "index.ts"],
];

function layerOf(path) {
  return LAYERS.findIndex((names) => names.includes(path.split("/")[0]));
}

function faultsIn(path, text) {
  const folder = path.split("/")[0];
  const imported = [...text.matchAll(/(?:from |import\(|import )"(\.[^"]+\.[jt]s)"/g)].map(([, to]) =>
    normalize(join(dirname(path), to)),
  );
  const faults = imported
    .filter((to) => !to.startsWith("..") && to.split("/")[0] !== folder && layerOf(to) >= layerOf(path))
    .map((to) => `${path} imports ${to}`);
  if (layerOf(path) < 0) faults.push(`${path} is in no layer`);
  if (folder !== "runtime" && /\b(?:Bun|Deno)\.[a-z]|from "bun|"(?:Bun|Deno)" in /i.test(text))
    faults.push(`${path} names a runtime`);
  return faults;
}

function filesIn(folder, ending) {
  return readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" }).filter((path) => ending.test(path));
}

test("imports point one way, and only runtime/ names Bun or Deno", () => {
  const paths = filesIn("src", /\.[jt]s$/);
  expect(paths.length).toBeGreaterThan(100);
  expect(paths.flatMap((path) => faultsIn(path, readFileSync(join(ROOT, "src", path), "utf8")))).toEqual([]);
});

test.each([
  ["proxy/a.ts", 'import { b } from "../redirect/b.ts";'],
  ["queue/sqlite/a.ts", 'await import("../../admin/b.ts")'],
  ["runtime/a.ts", 'import type { B } from "../config/b.ts";'],
  ["pool/a.ts", "Bun.sleep(1)"],
  ["http/a.ts", 'const isDeno = "Deno" in globalThis;'],
  ["server/a.ts", 'import { b } from "../cli/b.ts";'],
  ["utils/a.ts", ""],
])("the check finds the fault in %s", (path, text) => {
  expect(faultsIn(path, text)).toHaveLength(1);
});

test("every link in the manual leads to a page and a heading, and the README links every page", () => {
  const pages = filesIn("docs", /\.md$/).map((name) => `docs/${name}`);
  const read = (path) => readFileSync(join(ROOT, path), "utf8");
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = ["README.md", ...pages].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)]
      .filter(([, file, anchor]) => {
        const path = file ? join(dirname(page), file) : page;
        return !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect([...broken, ...pages.filter((page) => !read("README.md").includes(`(${page})`))]).toEqual([]);
});
