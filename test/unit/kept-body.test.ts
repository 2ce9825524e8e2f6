import { expect, test } from "bun:test";
import { BodyChannel } from "../../src/http/body.ts";
import { BodyBudget, KeptBody } from "../../src/proxy/kept-body.ts";

function budgetOf(limits = {}) {
  return new BodyBudget({ current: { maxBody: 1000, maxBuffered: 10_000, ...limits } });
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
  expect((await Promise.all(collected)).map(String)).toEqual(["1234", "no memory"]);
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
