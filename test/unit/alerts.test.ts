import { afterEach, expect, jest, test } from "bun:test";
import fc from "fast-check";
import { createWaypost } from "../../src/index.ts";
import { Incidents } from "../../src/status/alerts/incidents.ts";
import { alertBody } from "../../src/status/alerts/message.ts";
import { Outbox } from "../../src/status/alerts/outbox.ts";
import { Subjects } from "../../src/status/alerts/subjects.ts";
import { cleanUp, defer } from "../support/cleanup.ts";
import { poolWith } from "../support/pools.ts";
import { until } from "../support/wait.ts";

afterEach(() => {
  jest.useRealTimers();
  return cleanUp();
});

const problem = (key, more = {}) => ({ key, level: "warn", title: key, detail: "", ...more });

/** The messages of three hours, with --alert-after 2m. `keysAt` gives the problems at each second. */
function messagesOf(keysAt, isPartialAt = () => false) {
  const incidents = new Incidents();
  const messages = [];
  for (let second = 0; second <= 10_800; second += 5) {
    const [now, problems] = [second * 1000, keysAt(second).map((key) => problem(key))];
    const notices = incidents.advance({ problems, now, wallTime: now, after: 120_000, isPartial: isPartialAt(second) });
    if (notices.length > 0) messages.push({ second, notices });
  }
  return messages;
}

const told = (isDown, isPartialAt = undefined) =>
  messagesOf((second) => (isDown(second) ? ["a"] : []), isPartialAt).map(
    ({ second, notices }) => `${notices.map(({ state }) => state)} at ${second}`,
  );

test.each([
  ["a blip", (s) => s < 110, []],
  ["blips that are far apart", (s) => s % 600 < 60, []],
  ["an outage", (s) => s < 1000, ["firing at 125", "resolved at 1125"]],
  ["one that returns for a moment", (s) => s < 1000 && (s < 500 || s >= 530), ["firing at 125", "resolved at 1125"]],
  ["down one minute in two for an hour", (s) => s < 3600 && s % 120 < 60, ["firing at 255", "resolved at 3665"]],
  [
    "down three minutes in six for an hour",
    (s) => s < 3600 && s % 360 < 180,
    ["firing at 125", "resolved at 305", "firing at 485", "resolved at 3785"],
  ],
  [
    "two outages, an hour apart",
    (s) => s < 7200 && s % 3600 < 300,
    ["firing at 125", "resolved at 425", "firing at 3725", "resolved at 4025"],
  ],
])("what is told of %s", (_, isDown, expected) => {
  expect(told(isDown)).toEqual(expected);
});

test("a problem that cannot be seen has not ended", () => {
  const isBlind = (s) => s >= 500 && s < 2000;
  expect(told((s) => s < 3000 && !isBlind(s), isBlind)).toEqual(["firing at 125", "resolved at 3125"]);
});

test("a hundred nodes that are found down within 45 s make one message, and one more when they return", () => {
  const all = Array.from({ length: 100 }, (_, index) => index);
  const messages = messagesOf((s) => all.filter((n) => s >= (n % 4) * 15 && s < 1000 + (n % 3) * 20).map(String));
  expect(messages.map(({ notices }) => notices.length)).toEqual([100, 100]);
  expect(messages[1].notices[0]).toMatchObject({ state: "resolved", since: 0, ended: 1_000_000 });
});

test("whatever happens, starts and ends take turns, and an outage of over two minutes is told within three more", () => {
  const spells = fc.array(fc.integer({ min: 1, max: 80 }), { maxLength: 20 });
  const holds = (lengths) => {
    const downAt = lengths.flatMap((length, index) => Array(length).fill(index % 2 === 0));
    const messages = messagesOf((second) => (downAt[second / 5] ? ["a"] : []));
    const notices = messages.flatMap(({ second, notices }) => notices.map(({ state }) => ({ state, second })));
    expect(notices.map(({ state }) => state[0]).join("")).toMatch(/^(fr)*$/);
    for (let step = 40; step < downAt.length; step++) {
      if (!downAt.slice(step - 40, step + 1).every(Boolean)) continue;
      expect(notices.findLast(({ second }) => second <= step * 5)?.state).toBe("firing");
    }
  };
  fc.assert(fc.property(spells, holds), { seed: 16, numRuns: 40 });
});

test("a summary gives way to its parts; a drained node has no alert; a contact is added and a token hidden", () => {
  const pool = poolWith([{ contact: "ops@m0.test" }, { maintenance: true }, { server: "http://m2.test/?key=s3" }]);
  const parts = [problem("behind:pod:http://m0.test"), problem("behind:pod:http://m1.test")];
  const problems = [
    problem("behind:pod", { parts }),
    problem("backlog:http://m1.test"),
    problem("diverged:http://m2.test/?key=s3", { detail: "resume http://m2.test/?key=s3" }),
    problem("no-node:pod"),
  ];
  expect(new Subjects([pool]).alertable(problems).map(({ key, contact, detail }) => [key, contact, detail])).toEqual([
    ["behind:pod:http://m0.test", "ops@m0.test", ""],
    ["diverged:http://m2.test/?***", undefined, "resume http://m2.test/?***"],
    ["no-node:pod", undefined, ""],
  ]);
});

const notice = (key, more = {}) => ({ ...problem(key), state: "firing", since: 0, ...more });

test("no text breaks out of its code block, calls anyone, or makes a message too long for Discord", () => {
  const piece = fc.constantFrom("`", "```", "\n", "<!channel>", "@everyone", " @bob", "a@here", "😀", "x".repeat(300));
  const text = fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join(" "));
  const notices = fc.array(fc.record({ title: text, detail: text, contact: text }), { minLength: 1, maxLength: 150 });
  const holds = (texts) => {
    const body = JSON.parse(
      alertBody(
        texts.map((each, index) => notice(`k${index}`, each)),
        "web1",
      ),
    );
    expect(body.content).toBe(body.text);
    expect(body.text.length).toBeLessThanOrEqual(2000);
    expect(body.text.isWellFormed()).toBe(true);
    expect(body.text).toMatch(/^Waypost on `web1`: \d+ problems?\n```\n[^`<>]+\n```(\n…and \d+ more\.)?$/);
    expect(body.text).not.toMatch(/@\w/);
  };
  fc.assert(fc.property(notices, holds), { seed: 16, numRuns: 100 });
});

test("the worst start comes first, and a contact's address stays as it is", () => {
  const notices = [
    notice("a", { state: "resolved", ended: 300_000 }),
    notice("b", { detail: "status 500", contact: "ops@all.example" }),
    notice("c", { level: "bad" }),
  ];
  const { text, key } = JSON.parse(alertBody(notices, "web1"));
  expect([key, ...text.split("\n")]).toEqual([
    "c",
    "Waypost on `web1`: 2 problems; 1 problem is over",
    "```",
    "bad   c",
    "warn  b",
    "      status 500",
    "      Contact: ops@all.example",
    "over  a (it lasted 5 min)",
    "```",
  ]);
});

/** An outbox under fake timers, whose receiver gives `faultFor(body)`. */
function outboxWith(faultFor) {
  jest.useFakeTimers();
  const posts = [];
  const post = async (body) => posts.push(body) && faultFor(body);
  const outbox = new Outbox(post, { info() {}, warn() {} });
  async function pass(seconds) {
    for (let second = 0; second <= seconds; second++) {
      if (second > 0) jest.advanceTimersByTime(1000);
      for (let turn = 0; turn < 400; turn++) await undefined;
    }
  }
  return { outbox, posts, pass };
}

test("a long outage of the receiver costs few POSTs, and the newest hundred messages arrive in order", async () => {
  let fault = { reason: "status 404", status: 404 };
  const { outbox, posts, pass } = outboxWith(() => fault);
  const bodies = Array.from({ length: 130 }, (_, index) => `m${index}`);
  for (const body of bodies) outbox.add(body);
  await pass(1200);
  expect(posts.splice(0)).toHaveLength(12);
  expect(outbox.problems()[0].detail).toBe("The --alert receiver: status 404. 100 messages waiting.");
  fault = undefined;
  await pass(300);
  expect([posts, outbox.problems()]).toEqual([bodies.slice(30), []]);
});

test("Retry-After is obeyed, and a message that is refused three times gives way", async () => {
  const { outbox, posts, pass } = outboxWith((body) =>
    body === "bad" ? { reason: "status 400", status: 400, retryAfterMs: 30_000 } : undefined,
  );
  outbox.add("bad");
  outbox.add("good");
  await pass(29);
  expect(posts).toEqual(["bad"]);
  await pass(40);
  expect(posts).toEqual(["bad", "bad", "bad", "good"]);
});

test("embedded, alerts go through the host's fetch, whose errors do not give the URL away", async () => {
  const [bodies, lines] = [[], []];
  async function fetch(request) {
    if (request.method === "POST" && bodies.push(await request.json()) > 1) return new Response("ok");
    throw new Error(`no way to ${request.url}`);
  }
  const config = { nodes: "http://a.test", alert: "http://chat.test/hooks/s3cret", alert_after: 0 };
  const waypost = await createWaypost(config, { fetch, log: (line) => lines.push(line) });
  defer(waypost.close);
  await until(() => bodies.length === 2);
  expect(bodies[1].problems.map(({ key }) => key)).toEqual(["no-node:default", "node-down:default:http://a.test"]);
  expect(lines.join()).toContain("no way to http://chat.test/***");
});
