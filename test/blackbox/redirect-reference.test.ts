import { afterEach, expect, test } from "bun:test";
import { check } from "../support/check.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startMirror, startRedirector, urlsOf } from "../support/mirrors.ts";
import { deadUrl, withAdmin } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

afterEach(cleanUp);

const holding = (body) => startMirror({ "/a.mp3": body });

async function start(nodes, reference) {
  const args = ["--api-port", "0", "--reference", reference, "--check-ttl", "0", "--miss-ttl", "0"];
  const waypost = withAdmin(await startRedirector(nodes, args));
  return Object.assign(waypost, {
    reasons: async () => (await waypost.call("GET", "/explain?url=/a.mp3")).nodes.map(({ reason }) => reason),
    fault: async () => (await waypost.call("GET", "/overview")).services[0].reference_fault,
    gauge: async () =>
      /^waypost_reference_failing.* (\d)$/m.exec(await (await waypost.api("/metrics?format=prometheus")).text())[1],
  });
}

test.each([
  ["fails", (_, response) => response.writeHead(503).end(), "the reference failed (status 503)"],
  ["is frozen", () => {}, "the reference is silent"],
  ["has the wrong path", (_, response) => response.writeHead(404).end(), "the reference lacks the file (status 404)"],
])("a reference that %s is reported once, and again when it is back", async (_, serve, reason) => {
  const [mirror, reference] = [await holding("audio"), await holding("audio")];
  const held = [];
  reference.serve = (request, response) => held.push(response) && serve(request, response);
  const waypost = await start([mirror], reference.url);
  for (const _ of [1, 2, 3]) expect(await waypost.where("/a.mp3")).toBe(`${mirror.url}/a.mp3`);
  expect(await waypost.reasons()).toEqual([`has the file; weight 1; size not compared: ${reason}`]);
  expect([await waypost.gauge(), (await waypost.fault()).reason]).toEqual(["1", reason]);

  reference.serve = undefined;
  for (const response of held) if (!response.headersSent) response.writeHead(503).end();
  await until(async () => (await waypost.reasons())[0] === "has the file; weight 1");
  expect([await waypost.gauge(), await waypost.fault()]).toEqual(["0", null]);
  await waypost.logged(/the reference is back/);
  expect(waypost.stderr.match(/WARN.*sizes are not being compared/g)).toHaveLength(1);
});

test("one file that a working reference lacks is no fault, but three in a row are", async () => {
  const waypost = await start([await startMirror()], (await holding("audio")).url);
  for (const path of ["/a.mp3", "/b.mp3", "/b.mp3", "/c.mp3"]) await waypost.where(path);
  expect(await waypost.gauge()).toBe("0");
  await waypost.where("/d.mp3");
  expect(await waypost.gauge()).toBe("1");
});

test.each(["stopped", "frozen"])(
  "a cut copy stays out while the reference is %s, until the file changes",
  async (how) => {
    const [whole, cut, reference] = [await holding("audio"), await holding("au"), await holding("audio")];
    const waypost = await start([whole, cut], reference.url);
    expect((await waypost.reasons())[1]).toContain("its copy has 2 bytes");
    if (how === "stopped") await reference.stop();
    else reference.serve = () => {};
    for (const body of ["au", "aud"]) {
      cut.files["/a.mp3"] = body;
      expect((await waypost.reasons())[1]).toContain("the reference's had 5 when it last answered");
      expect(await waypost.origins("/a.mp3")).toEqual([whole.url]);
    }
    for (const body of ["new", "longer audio"]) {
      for (const { files } of [whole, cut]) files["/a.mp3"] = body;
      expect(await waypost.where("/a.mp3")).toBeString();
      await until(async () => `${await waypost.origins("/a.mp3")}` === `${urlsOf(whole, cut)}`);
    }
  },
);

test("check --probe asks the reference too", async () => {
  const [mirror, dead] = [await startMirror(), await deadUrl()];
  const probe = (reference) => check({ args: ["--probe", "--nodes", mirror.url, "--reference", reference] });
  expect(await probe(dead)).toMatchObject({
    code: 1,
    output: expect.stringMatching(/down .* the reference: connection refused/),
  });
  expect(await probe(mirror.url)).toMatchObject({
    code: 0,
    output: expect.stringMatching(/up .* the reference: status 200/),
  });
});

test("check warns of a country, continent or reference that can have no effect", async () => {
  const problems = async (...args) => (await check({ args })).problems;
  const noDatabase = expect.stringContaining("no effect without --geoip");
  expect(
    await problems("--nodes", "http://a.test;country=uk,http://b.test;country=ZZ,http://c.test;country=GB"),
  ).toEqual([
    expect.stringMatching(/UK is not an ISO 3166 country code.*did you mean GB\?$/),
    expect.stringMatching(/ZZ is not an ISO 3166 country code, so no client will match it$/),
    noDatabase,
  ]);
  expect(await problems("--nodes", "http://a.test;continent=EU")).toEqual([noDatabase]);
  expect(await problems("--nodes", "http://a.test", "--reference", "http://r.test", "--no-check-files")).toEqual([
    expect.stringContaining("the reference has no effect"),
  ]);
});
