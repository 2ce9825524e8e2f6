import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { NODE_FIELDS } from "../../src/config/node-fields.ts";
import { fileKeyOf, OPTIONS } from "../../src/config/options/index.ts";
import { COMMAND, optionsPage, PAGE } from "../options-page.ts";

test("docs/options.md matches the option table", () => {
  expect(readFileSync(PAGE, "utf8") === optionsPage(), `docs/options.md is stale; run: ${COMMAND}`).toBe(true);
});

test("docs/configuration.md has every key of a node", () => {
  const page = readFileSync(PAGE.replace(/options\.md$/, "configuration.md"), "utf8");
  const fields = NODE_FIELDS.flatMap(([name, { kind }]) => (kind ? [name] : []));
  expect(fields.filter((field) => !page.includes(`\`${fileKeyOf(field)}\``))).toEqual([]);
});

test("every default is a valid value", () => {
  const wrong = Object.values(OPTIONS).filter(
    (option) => option.default !== undefined && !option.kind.schema.safeParse(option.default).success,
  );
  expect(wrong).toEqual([]);
});
