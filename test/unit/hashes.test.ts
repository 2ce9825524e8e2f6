import { afterEach, expect, test } from "bun:test";
import { join } from "node:path";
import { HashDatabase } from "../../src/redirect/hashes/database.ts";
import { isFolder } from "../../src/redirect/lists/targets.ts";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { releasedFile } from "../support/formats.ts";

afterEach(cleanUp);

function open(path = ":memory:") {
  const database = new HashDatabase(path);
  defer(() => database.close());
  return database;
}

const version = (name, modifiedAt) => ({ sha256: name.repeat(64), size: 3, modifiedAt });

test("format 1 of hashes.db opens whole", () => {
  const database = open(join(folder({ "hashes.db": releasedFile("hashes-1.db") }), "hashes.db"));
  expect(database.latest("file")).toEqual({ ...version("b", 3000), stamp: "second" });
  expect(database.earlier("file", 0)).toEqual([version("a", 1000)]);
});

test("an old version ends when the new one was written, and not when someone next asked", () => {
  const database = open();
  database.add("file", { ...version("a", 1000), stamp: "1" }, 2000);
  database.add("file", { ...version("b", 3000), stamp: "2" }, 9000);
  expect([database.earlier("file", 2999), database.earlier("file", 3000)]).toEqual([[version("a", 1000)], []]);
  database.add("file", { ...version("a", 9500), stamp: "3" }, 9600);
  expect([database.latest("file").stamp, database.earlier("file", 0)]).toEqual(["3", [version("b", 3000)]]);
});

test("a file keeps 32 versions, and the store 100,000", () => {
  const database = open();
  const add = (file, index) => database.add(file, { sha256: `${index}`, size: 1, modifiedAt: 1, stamp: "s" }, 1);
  for (let index = 0; index < 40; index++) add("busy", index);
  expect(database.earlier("busy", 0)).toHaveLength(31);
  for (let index = 0; index <= 100_000; index++) add(`${index}`, index);
  expect(["busy", "0", "1"].map((file) => database.latest(file)?.sha256)).toEqual([undefined, undefined, "1"]);
});

test("a list's url= is a folder unless it has an extension or a query", () => {
  const folders = ["", "/", "/41/x86_64", "/leap/15.6", "/v1.x/", "/a.b/os"];
  const files = ["/a.iso", "/a.7z", "/a-1.2.tar.gz", "/repodata/repomd.xml", "/get?id=1"];
  expect([...folders, ...files].filter(isFolder)).toEqual(folders);
});
