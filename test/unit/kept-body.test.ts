import { afterEach, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { BodyChannel } from "../../src/http/body.ts";
import { BodyBudget, KeptBody } from "../../src/proxy/kept-body.ts";
import { BodyFiles } from "../../src/queue/bodies/body-files.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { seeded, until } from "../support/wait.ts";

afterEach(cleanUp);

function budgetOf(limits = {}, files = undefined) {
  return new BodyBudget({ current: { maxBody: 1000, maxBuffered: 10_000, ...limits } }, files);
}

/** `send` says whether the client may go on sending. */
function arriving(budget, length = undefined) {
  const client = new BodyChannel();
  return {
    client,
    body: new KeptBody({ source: client, length }, budget),
    send: (text) => client.write(Buffer.from(text)),
  };
}

/** A node that reads an attempt's body while `hasRoom`. */
function read({ source }) {
  const node = { text: "", outcome: "open", hasRoom: true, source };
  source.pipe({
    write(chunk) {
      node.text += chunk;
      return node.hasRoom;
    },
    end: () => Object.assign(node, { outcome: "ended" }),
    fail: () => Object.assign(node, { outcome: "failed" }),
  });
  return node;
}

test("a second attempt gets the body from its first byte, and then the rest as it comes", async () => {
  const { client, body, send } = arriving(budgetOf());
  const first = read(body.open());
  send("one ");
  first.source.cancel();
  const second = read(body.open());
  send("two");
  client.end();
  expect([first.text, second.text, second.outcome]).toEqual(["one ", "one two", "ended"]);
  expect(String(await body.collect())).toBe("one two");
});

test("a slow node pauses the client", () => {
  const { body, send } = arriving(budgetOf());
  const node = read(body.open());
  node.hasRoom = false;
  expect(send("a")).toBe(false);
  node.hasRoom = true;
  node.source.resume();
  expect(send("b")).toBe(true);
});

test("a body past --max-body streams whole to one node, and no copy is held", async () => {
  const budget = budgetOf({ maxBody: 4 });
  const { body, send } = arriving(budget);
  const node = read(body.open());
  send("1234");
  expect(body.isReplayable).toBe(true);
  send("5");
  expect([node.text, body.isReplayable, budget.used, await body.collect()]).toEqual(["12345", false, 0, "too large"]);
});

test("a body that is declared too large can still be retried until a node reads it", () => {
  const { body, send } = arriving(budgetOf({ maxBody: 4 }), 5);
  send("12345");
  body.open().source.cancel();
  expect(body.isReplayable).toBe(true);
  expect(read(body.open()).text).toBe("12345");
});

test("bodies share --max-buffered, and give their part back", async () => {
  const budget = budgetOf({ maxBuffered: 6 });
  const bodies = [arriving(budget), arriving(budget)];
  const collected = bodies.map(({ body }) => body.collect());
  for (const { client, send } of bodies) {
    send("1234");
    client.end();
  }
  expect((await Promise.all(collected)).map(String)).toEqual(["1234", expect.stringContaining("--max-buffered")]);
  for (const { body } of bodies) body.release();
  expect(budget.used).toBe(0);
});

test("an upload that breaks off is never taken for a whole one", async () => {
  const { client, body, send } = arriving(budgetOf());
  const node = read(body.open());
  send("half");
  client.fail(new Error("reset"));
  expect([node.outcome, await body.collect()]).toEqual(["failed", "abandoned"]);
});

test("however attempts, the client and the disk interleave, a large body stays whole and leaves no file", async () => {
  const data = folder({ blocked: "" });
  const all = randomBytes(2_000_000);
  for (let seed = 1; seed <= 60; seed++) {
    const random = seeded(seed);
    const sometimes = () => (random() < 0.5 ? new Promise(setImmediate) : undefined);
    const fate = ["sent", "queued", "too large", "no disk"][seed % 4];
    const files = new BodyFiles(fate === "no disk" ? join(data, "blocked") : data, console);
    const budget = budgetOf({ maxBody: fate === "too large" ? 900_000 : all.length, maxBuffered: 10_000_000 }, files);
    let wake;
    const client = new BodyChannel({ resume: () => wake?.(), cancel: () => wake?.() });
    const body = new KeptBody({ source: client, length: seed % 3 ? undefined : all.length }, budget);
    void (async () => {
      for (let at = 0; at < all.length; await sometimes()) {
        const chunk = all.subarray(at, at + Math.ceil(random() * 150_000));
        at += chunk.length;
        const resumed = Promise.withResolvers();
        wake = resumed.resolve;
        if (!client.write(chunk)) await resumed.promise;
      }
      client.end();
    })();
    /** Gives up after `limit` bytes, if another attempt is still possible. */
    const attempt = (source, limit) =>
      new Promise((resolve, fail) => {
        const chunks = [];
        const end = () => resolve(Buffer.concat(chunks));
        const write = (chunk) => {
          chunks.push(chunk);
          if (body.isReplayable && chunks.reduce((sum, { length }) => sum + length, 0) > limit) {
            source.cancel();
            end();
          } else if (random() < 0.5) return true;
          else setImmediate(() => source.resume());
          return false;
        };
        source.pipe({ write, end, fail });
      });
    let received;
    for (let count = 0; count < 3 && body.isReplayable; count++) {
      received = await attempt(body.open().source, random() * all.length);
      expect([seed, received.equals(all.subarray(0, received.length))]).toEqual([seed, true]);
      await sometimes();
    }
    if (body.isReplayable) {
      const source = fate === "queued" ? (await body.collect()).open() : body.open().source;
      received = await attempt(source, Number.POSITIVE_INFINITY);
    }
    expect([seed, received.equals(all)]).toEqual([seed, true]);
    body.release();
    body.dropCopy();
    expect(budget.used).toBe(0);
    await until(() => !existsSync(join(data, "bodies")) || readdirSync(join(data, "bodies")).length === 0);
  }
});
