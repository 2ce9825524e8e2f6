// One suite for every store behind the log contract.
import { afterEach, describe, expect, test } from "bun:test";
import { Unavailable } from "../../src/base/errors.ts";
import { NatsClient } from "../../src/nats/client.ts";
import { claimPrefix, stateStream } from "../../src/nats/state.ts";
import { newEntryId } from "../../src/queue/entry.ts";
import { JetStreamLog } from "../../src/queue/jetstream/store.ts";
import { ensureStreams, queueStreams } from "../../src/queue/jetstream/streams.ts";
import { SqliteLog } from "../../src/queue/sqlite/store.ts";
import { cleanUp, defer, folder } from "../support/cleanup.ts";
import { startNats, startNatsCluster } from "../support/nats.ts";
import { testWith } from "../support/programs.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const quiet = { debug() {}, info() {}, warn() {}, error() {} };
const never = new AbortController().signal;

/** Each makes a place for a log, and gives the function that opens it there. */
const STORES = {
  async SQLite(limits) {
    const path = folder();
    return () => {
      const log = SqliteLog.open(path, () => limits, quiet);
      return [log, () => log.close()];
    };
  },
  async JetStream(limits) {
    const { url } = await startNats();
    return async () => {
      const nats = new NatsClient({ nats: [url], natsPrefix: "test" }, quiet);
      const streams = queueStreams(nats, stateStream(nats), limits);
      await nats.start((session) =>
        claimPrefix(streams.state, session, "proxy").then(() => ensureStreams(streams, session)),
      );
      const log = JetStreamLog.open(streams, () => limits, quiet);
      return [log, () => log.close().then(() => nats.close())];
    };
  },
};

function entry(target, fields = {}) {
  const headers = ["X-Name", "\xc3\xa9"];
  return {
    id: newEntryId(),
    at: 1_700_000_000_000,
    method: "POST",
    target,
    host: "h",
    headers,
    body: Buffer.from(target),
    ...fields,
  };
}

async function take(cursor, status = 200) {
  const head = await cursor.next(never, 1);
  await cursor.advance(head, status);
  return head.target;
}

function answer(consumer, status) {
  return { consumer, status, isAccepted: status < 400, isRepeat: false, wasHeard: status === 409 };
}

async function depths(log) {
  return Object.fromEntries((await log.backlogs()).map(({ consumer, depth }) => [consumer, depth]));
}

describe.each(Object.keys(STORES))("the %s log", (store) => {
  const it = store === "JetStream" ? testWith("nats-server") : test;

  /** `reopen` closes the log and opens it again. */
  async function setUp(limits = {}) {
    const open = await STORES[store]({ maxQueue: 10_000, maxQueueBytes: 1e9, ...limits });
    let close;
    const reopen = async () => {
      await close?.();
      const [log, closeLog] = await open();
      const cursors = [];
      const openCursor = log.open.bind(log);
      log.open = async (...args) => cursors[cursors.push(await openCursor(...args)) - 1];
      close = async () => {
        for (const cursor of cursors) await cursor.release(false);
        return closeLog();
      };
      return log;
    };
    defer(() => close());
    return [await reopen(), reopen];
  }

  it("gives back each entry as it was, after a reopen too", async () => {
    const [log, reopen] = await setUp();
    await log.open("a");
    const bytes = Buffer.from(Array.from({ length: 300_000 }, (_, index) => index % 256));
    const entries = [bytes, Buffer.alloc(0), undefined].map((body) => entry('/"x"\\?\n', { body, host: undefined }));
    for (const each of entries) await log.append(each);
    const cursor = await (await reopen()).open("a");
    for (const { body, ...fields } of entries) {
      const head = await cursor.next(never, 1);
      expect(head).toMatchObject(fields);
      expect(head.body && Buffer.from(head.body)).toEqual(body);
      await cursor.advance(head, 200);
    }
  });

  it("gives every consumer concurrent entries in the order of their numbers", async () => {
    const [log] = await setUp();
    const cursors = [await log.open("a"), await log.open("http://b.example:8080/x y")];
    const seqs = await Promise.all(Array.from({ length: 50 }, (_, index) => log.append(entry(`/${index}`))));
    const expected = seqs.map((seq, index) => [seq, `/${index}`]).sort(([a], [b]) => a - b);
    for (const cursor of cursors) for (const [, target] of expected) expect(await take(cursor)).toBe(target);
  });

  it("keeps the head until it is advanced, waits for the next, and stops waiting on abort", async () => {
    const [log, reopen] = await setUp();
    const cursor = await log.open("a");
    const waiting = cursor.next(never, 1);
    await log.append(entry("/1"));
    await log.append(entry("/2"));
    expect((await waiting).target).toBe("/1");
    await cursor.release(false);
    expect(await take(cursor)).toBe("/1");
    await cursor.next(never, 1);
    const reopened = await (await reopen()).open("a");
    expect(await take(reopened)).toBe("/2");
    expect(await reopened.next(AbortSignal.timeout(20), 1)).toBeUndefined();
  });

  it("starts a new consumer with the next entry, or where another is", async () => {
    const [log] = await setUp();
    const old = await log.open("old");
    await log.append(entry("/1"));
    await log.append(entry("/2"));
    await take(old);
    const [fresh, heir] = [await log.open("fresh"), await log.open("heir", "old")];
    const seq = await log.append(entry("/3"));
    expect([await take(fresh), await take(heir)]).toEqual(["/3", "/2"]);
    expect((await log.positions()).get("fresh")).toMatchObject({ start: seq - 1, seq });
  });

  it("never reuses a number, even when it has been empty", async () => {
    const [log, reopen] = await setUp();
    const cursor = await log.open("a");
    const first = entry("/1");
    const seq = await log.append(first);
    await take(cursor);
    await until(async () => (await log.findEntry(first.id))?.status === 200);
    expect(await (await reopen()).append(entry("/2"))).toBe(seq + 1);
  });

  it("remembers each consumer's first answer, and its flags", async () => {
    const [log, reopen] = await setUp();
    const [a] = [await log.open("a"), await log.open("b")];
    const seqs = [await log.append(entry("/1")), await log.append(entry("/2"))];
    await log.addAnswer(seqs[0], answer("a", 201));
    await take(a);
    const divergence = { seq: 1, id: "x", method: "PUT", path: "/é", status: 404, other: 201, at: 5 };
    expect([await log.setFlags("b", () => ({ divergence })), await log.setFlags("c", () => ({}))]).toEqual([
      true,
      false,
    ]);
    const reopened = await reopen();
    expect(await reopened.answers(seqs[1])).toEqual([]);
    await reopened.addAnswer(seqs[0], answer("b", 409));
    expect(await reopened.addAnswer(seqs[0], answer("b", 404))).toEqual({
      answers: [answer("a", 201), answer("b", 409)],
      isDead: false,
    });
    await reopened.open("heir", "b");
    expect((await reopened.positions()).get("heir").divergence).toEqual(divergence);
  });

  it("keeps the answers of a consumer that is far ahead, or has been dropped", async () => {
    const [log, reopen] = await setUp();
    const [a, gone] = [await log.open("a"), await log.open("gone"), await log.open("behind")];
    const seqs = await Promise.all(Array.from({ length: 40 }, () => log.append(entry("/"))));
    for (const seq of seqs.sort((x, y) => x - y)) {
      await log.addAnswer(seq, answer("a", 200 + (seq % 2)));
      await take(a);
    }
    await log.addAnswer(seqs[0], answer("gone", 409));
    await take(gone);
    await gone.release(false);
    await log.drop("gone");
    const reopened = await reopen();
    const statuses = await Promise.all(
      seqs.map(async (seq) => (await reopened.answers(seq)).map(({ status }) => status)),
    );
    expect(statuses).toEqual(seqs.map((seq, index) => [200 + (seq % 2), ...(index === 0 ? [409] : [])]));
  });

  it("says of a head that it may have arrived only when it was released so", async () => {
    const [log, reopen] = await setUp();
    const first = await log.open("a");
    for (const path of ["/1", "/2"]) await log.append(entry(path, { at: Date.now() }));
    await first.next(never, 1);
    await first.release(false);
    expect((await first.next(never, 1)).mayHaveArrived).toBeFalsy();
    await first.release(true);
    const second = await (await reopen()).open("a");
    const head = await second.next(never, 1);
    await second.advance(head, 200);
    expect([head.mayHaveArrived, Boolean((await second.next(never, 1)).mayHaveArrived)]).toEqual([true, false]);
  });

  it("finishes entries in any order, and after a reopen gives only the rest", async () => {
    const [log, reopen] = await setUp();
    const cursor = await log.open("a");
    const given = [];
    for (let index = 0; index < 8; index++) await log.append(entry(`/${index}`));
    while (given.length < 7) given.push(await cursor.next(never, 8));
    await Promise.all([5, 1, 2, 4].map((index) => cursor.advance(given[index], 204)));
    const reopened = await reopen();
    const targets = async () => (await reopened.entries({ after: 0, limit: 9 })).map(({ target }) => target);
    expect([await depths(reopened), await targets()]).toEqual([{ a: 4 }, ["/0", "/3", "/6", "/7"]]);
    const again = await reopened.open("a");
    expect([await take(again), await take(again), await take(again), await take(again)]).toEqual([
      "/0",
      "/3",
      "/6",
      "/7",
    ]);
    expect((await reopened.positions()).get("a")).toMatchObject({ seq: given[6].seq + 1 });
  });

  it("holds a path for an entry that others overtook, and not for one that finished out of turn", async () => {
    const [log] = await setUp();
    const cursor = await log.open("a");
    const given = [];
    for (const path of ["/head", "/done", "/hook", "/hook"]) await log.append(entry(path));
    while (given.length < 4) given.push(await cursor.next(never, 4));
    for (const index of [1, 3]) await cursor.advance(given[index], 200);
    expect([await log.holdsPath("/done"), await log.holdsPath("/hook")]).toEqual([false, true]);
  });

  it("withdraws an entry from anywhere in a backlog, which frees its room and its path", async () => {
    const [log, reopen] = await setUp({ maxQueue: 4 });
    const cursor = await log.open("a");
    const entries = ["/head", "/doc", "/doc", "/gone"].map((path) => entry(path, { method: "PUT" }));
    for (const each of entries) await log.append(each);
    const withdraw = async (index) => log.withdraw("a", await log.findEntry(entries[index].id));
    const late = await log.findEntry(entries[3].id);
    cursor.listener = { onGone() {}, onClaimLost() {}, holdBack: (seq) => seq !== late.seq - 3 };
    expect([await withdraw(0), await withdraw(2), await withdraw(3)]).toEqual(["sending", "withdrawn", "withdrawn"]);
    expect([await log.withdraw("a", late), await log.findEntry(late.id)]).toEqual(["gone", undefined]);
    expect([await log.holdsPath("/doc"), await log.holdsPath("/gone"), await depths(log)]).toEqual([
      true,
      false,
      { a: 2 },
    ]);
    await log.append(entry("/new"));
    const again = await (await reopen()).open("a");
    expect([await take(again), await take(again), await take(again)]).toEqual(["/head", "/doc", "/new"]);
  });

  it("gives expendable dead letters a budget of their own, and lists and deletes both kinds as one", async () => {
    const [log, reopen] = await setUp({ maxQueue: 3 });
    const [cursor] = [await log.open("a"), await log.open("away")];
    for (const [index, status] of [400, 500, 401, 400, 500, 400].entries()) {
      const seq = await log.append(entry(`/${index}`));
      await log.deadLetterForAll(seq, { reason: "no", status, isExpendable: status < 500 });
    }
    await log.append(entry("/good"));
    await expect(log.append(entry("/more"))).rejects.toThrow("the queue is full");
    expect([await take(cursor), log.droppedLetters]).toEqual(["/good", 1]);
    const reopened = await reopen();
    const listed = [];
    for (let page = await reopened.deadLetters({ after: 0, limit: 2 }); page.length > 0; ) {
      listed.push(...page.map(({ target }) => target));
      page = await reopened.deadLetters({ after: page.at(-1).seq, limit: 2 });
    }
    expect(listed).toEqual(["/1", "/2", "/3", "/4", "/5"]);
    expect([await reopened.deleteDeadLetters(400), await reopened.deleteDeadLetters()]).toEqual([2, 3]);
    expect(await reopened.deadLetterTotals()).toEqual({ entries: 0, bytes: 0 });
  });

  it("holds a path until the slowest consumer is past it", async () => {
    const [log] = await setUp();
    const [a, b] = [await log.open("a"), await log.open("b")];
    const appending = log.append(entry("/doc?v=1", { method: "DELETE" }));
    expect(await log.holdsPath("/doc")).toBe(true);
    await appending;
    await take(a);
    expect([await log.holdsPath("/doc"), await log.holdsPath("/docs")]).toEqual([true, false]);
    await take(b);
    expect(await log.holdsPath("/doc")).toBe(false);
  });

  it("makes a dead letter for all, unless one has accepted the entry, and replays it at the end", async () => {
    const [log] = await setUp();
    const [a, b] = [await log.open("a"), await log.open("b")];
    const bad = entry("/bad");
    const seqs = [await log.append(entry("/1")), await log.append(bad), await log.append(entry("/3"))];
    await log.addAnswer(seqs[0], answer("a", 200));
    await take(a);
    const fates = [];
    for (const seq of [seqs[0], seqs[1], seqs[1]])
      fates.push(await log.deadLetterForAll(seq, { reason: "status 500" }));
    expect(fates).toEqual(["accepted", "moved", "already"]);
    expect(await depths(log)).toEqual({ a: 1, b: 2 });
    expect(await log.deadLetters({ after: 0, limit: 9 })).toMatchObject([
      { id: bad.id, reason: "status 500", target: "/bad" },
    ]);
    expect(await log.findEntry(bad.id)).toBeUndefined();
    expect([await take(a), await take(b), await take(b)]).toEqual(["/3", "/1", "/3"]);
    expect([await log.replay(bad.id), await log.replay(bad.id), await log.replay("*")]).toEqual([true, false, false]);
    expect(await a.next(never, 1)).toMatchObject({ id: bad.id, seq: seqs[2] + 1, isReplay: true });
    expect(await log.deadLetterTotals()).toEqual({ entries: 0, bytes: 0 });
  });

  it("skips a head for one consumer, which is no acceptance", async () => {
    const [log, reopen] = await setUp();
    const [a, b] = [await log.open("a"), await log.open("b")];
    const stuck = entry("/1");
    const seq = await log.append(stuck);
    await log.append(entry("/2"));
    await a.next(never, 1);
    await log.skip("a", seq, "stuck");
    expect([await log.answers(seq), await take(a), await take(b)]).toEqual([[], "/2", "/1"]);
    const reopened = await reopen();
    expect(await reopened.findDeadLetter(stuck.id)).toMatchObject({ consumer: "a", reason: "stuck" });
    expect((await reopened.deadLetterTotals()).entries).toBe(1);
    expect([await reopened.deleteDeadLetter(">"), await reopened.deleteDeadLetter(stuck.id)]).toEqual([false, true]);
  });

  it("reports backlogs, pages through entries, and counts what a drop or a clear takes", async () => {
    const [log] = await setUp();
    const [a, b] = [await log.open("a"), await log.open("b")];
    const entries = ["GET", "PUT", "PATCH", "DELETE"].map((method) =>
      entry(`/${method}`, { method, body: Buffer.alloc(10_000) }),
    );
    for (const each of entries) await log.append(each);
    await take(a);
    const backlog = (await log.backlogs()).find(({ consumer }) => consumer === "a");
    expect(backlog).toMatchObject({ depth: 3, head: { id: entries[1].id } });
    expect(backlog.bytes).toBeWithin(30_000, 32_000);
    expect([await log.countByKind("a"), (await log.countByKind("b")).get]).toEqual([{ get: 0, set: 2, delete: 1 }, 1]);
    const page = await log.entries({ after: 0, limit: 3 });
    const all = [...page, ...(await log.entries({ after: page[2].seq, limit: 3 }))];
    expect(all.map(({ id }) => id)).toEqual(entries.map(({ id }) => id));
    expect(await log.findEntry(entries[3].id)).toMatchObject({ method: "DELETE" });
    expect([await log.drop("a"), await log.clear("b"), await depths(log)]).toEqual([3, 4, { b: 0 }]);
    expect(await log.findEntry(entries[3].id)).toBeUndefined();
    await log.append(entry("/next"));
    expect(await take(b)).toBe("/next");
  });

  for (const limits of [{ maxQueue: 3 }, { maxQueueBytes: 35_000 }]) {
    it(`refuses entries past ${Object.keys(limits)}, dead letters included, and drops none`, async () => {
      const [log] = await setUp(limits);
      const cursor = await log.open("a");
      const append = (index) => log.append(entry(`/${index}`, { body: Buffer.alloc(10_000) }));
      const results = await Promise.allSettled([0, 1, 2, 3, 4, 5].map(append));
      expect(results.map(({ reason }) => reason instanceof Unavailable)).toEqual([
        false,
        false,
        false,
        true,
        true,
        true,
      ]);
      await log.skip("a", results[0].value, "stuck");
      await expect(append(6)).rejects.toThrow("the queue is full");
      expect(await take(cursor)).toBe("/1");
      await append(7);
      expect([await take(cursor), await take(cursor)]).toEqual(["/2", "/7"]);
    });
  }
});

testWith("nats-server")("on a cluster, only one of two swaps from the same revision passes", async () => {
  const nats = new NatsClient({ nats: (await startNatsCluster()).urls.split(","), natsPrefix: "test" }, quiet);
  defer(() => nats.close());
  const state = stateStream(nats);
  await nats.start((session) => state.ensure(session));
  await until(() => nats.isUp);
  for (let round = 0, revision = 0; round < 20; round++) {
    const results = await Promise.all(["a", "b"].map((value) => state.swap("key", value, revision)));
    expect(results.filter(Boolean).length).toBeLessThan(2);
    revision = (await state.last("key")).seq;
  }
});
