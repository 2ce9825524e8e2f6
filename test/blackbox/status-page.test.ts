import { afterAll, afterEach, expect, test } from "bun:test";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { closeBrowser, MARKUP, openDashboard } from "../support/browser.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { startMirror, startRedirector, startWatched } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { deadUrl } from "../support/proxy.ts";
import { until } from "../support/wait.ts";
import { runWaypost } from "../support/waypost.ts";

afterEach(cleanUp);
afterAll(closeBrowser);

const LIST = "/api/v1/mirrors/default";
const ISO = "x".repeat(2048);
const SHA256 = createHash("sha256").update(ISO).digest("hex");
const statusOf = async (waypost, more = "") => (await waypost.get(`${LIST}?format=status${more}`)).json();

/** One mirror in each state, one that needs a token, and two that the public must not see. */
async function startNetwork() {
  const now = Math.floor(Date.now() / 1000);
  const site = (hours, files = { "/a%20b.iso": ISO }) =>
    startMirror({ "/lastsync": `${now - hours * 3600}\n`, ...files });
  const [origin, berlin, oslo, stale, campus] = await Promise.all([site(0), site(0), site(3, {}), site(170), site(0)]);
  const bucket = await startMirror({
    "/?sig=s3cret": "",
    "/lastsync?sig=s3cret": `${now}\n`,
    "/a%20b.iso?sig=s3cret": ISO,
  });
  const sponsor = { sponsor: "Example University", sponsor_url: "https://me:s3cret@uni.example/about?key=s3cret" };
  const nodes = [
    { server: berlin.url, name: "Berlin", country: "DE AT", contact: "s3cret@uni.example", ...sponsor },
    { server: oslo.url, name: MARKUP, sponsor: MARKUP, country: "NO" },
    { server: stale.url, name: "Lima", country: "PE" },
    { server: await deadUrl(), name: "Osaka" },
    { server: `${berlin.url}/spare`, maintenance: true },
    { server: bucket.url, name: "Bucket", query: "sig=s3cret" },
    { server: campus.url, name: "s3cret", exclusive: true, networks: "127.0.0.0/8" },
  ];
  const lines = nodes.map((node) => `  - ${JSON.stringify(node).replace('"server":', "server: ")}\n`);
  const config = `status_page: true\ntrace: /lastsync\nreference: ${origin.url}\nnodes:\n${lines.join("")}`;
  return { waypost: await startWatched(config), berlin, bucket };
}

test("each mirror's state and lag, and a file's mirrors, size and hash; nothing private", async () => {
  const { waypost, berlin, bucket } = await startNetwork();
  const { mirrors } = await statusOf(waypost);
  expect(mirrors.map(({ state }) => state)).toEqual(["up", "up", "behind", "down", "maintenance", "up"]);
  expect(mirrors[0]).toEqual({
    url: berlin.url,
    name: "Berlin",
    country: ["DE", "AT"],
    sponsor: "Example University",
    sponsor_url: "https://uni.example/about",
    state: "up",
    current: true,
    lag_seconds: 0,
    availability: 1,
    history: expect.arrayContaining([null, 1]),
  });
  expect(mirrors[1]).toMatchObject({ name: MARKUP, current: false, lag_seconds: expect.closeTo(10_830, -2) });
  expect([mirrors[3].availability, mirrors[4].availability]).toEqual([0, null]);

  const file = await until(async () => {
    const report = await statusOf(waypost, "&url=/a%20b.iso");
    return report.sha256 && report.mirrors.length === 2 && report;
  });
  expect(file).toMatchObject({ file: "a b.iso", size: 2048, sha256: SHA256, checked: true });
  expect(Object.fromEntries(file.mirrors.map(({ url, file_url }) => [url, file_url]))).toEqual({
    [berlin.url]: `${berlin.url}/a%20b.iso`,
    [bucket.url]: null,
  });
  for (const format of ["html", "status"]) {
    for (const [more, status] of Object.entries({ "": 200, "&url=/a%20b.iso": 200, "&url=/none": 404 })) {
      const response = await waypost.get(`${LIST}?format=${format}${more}`);
      expect(response.status).toBe(status);
      expect(response.headers.get("content-security-policy")).toStartWith("default-src 'none'; style-src 'sha256-");
      expect(await response.text()).not.toMatch(/s3cret|refused|<script/);
    }
  }

  // Visitors share one rendering, but a change shows at once.
  await until(async () => (await statusOf(waypost)).time === (await Bun.sleep(5).then(() => statusOf(waypost))).time);
  await waypost.call("PUT", `/nodes/127.0.0.1/${bucket.port}`, { maintenance: true });
  expect((await statusOf(waypost)).mirrors[5].state).toBe("maintenance");
  expect(readdirSync(waypost.cwd)).toEqual(["waypost.yml"]);
});

testWith("chromium")("in a browser, names stay text, the form finds a file, and it fits a phone", async () => {
  const { waypost } = await startNetwork();
  const page = await openDashboard(`${waypost.url}${LIST}?format=html`, /404/);
  await page.reads(page.locator("header"), "3 of 6 mirrors up · 1 behind · 1 down · 1 in maintenance");
  await page.reads(page.locator("tbody"), `Up 3 h NO ${MARKUP} 100%`);
  await page.expectFit("status-page");
  const find = async (path) => {
    await page.getByLabel("Path of a file").fill(path);
    await page.button("Find mirrors").click();
  };
  await find(MARKUP);
  await page.reads(page.locator("body"), /No mirror can serve this file.*<img src=x/);
  await page.expectClean();
  await until(async () => (await statusOf(waypost, "&url=/a%20b.iso")).sha256);
  await find("a b.iso");
  await page.reads(page.locator("main"), `File a b.iso Size 2.0 KiB (2,048 bytes) SHA-256 ${SHA256}`);
  await page.expectFit("status-file");
  const json = new URL(await page.getByRole("link", { name: "JSON" }).getAttribute("href"), page.url());
  expect((await (await waypost.get(json.pathname + json.search)).json()).sha256).toBe(SHA256);
  await page.expectClean();
});

testWith("chromium")("the dashboard agrees on who is current, and on the lag", async () => {
  const page = await openDashboard((await startNetwork()).waypost.apiUrl);
  await page.reads(page.card("Nodes"), /Berlin \S+ · current .*Lima \S+ 7 d behind/);
});

test("availability outlasts a restart in --data; a damaged file is replaced, and a newer one refused", async () => {
  const [mirror, data] = [await startMirror(), folder({ "availability.json": '{"version":1,"mirrors":{"a":[[1]]}}' })];
  const args = ["--status-page", "--data", data];
  const first = await startRedirector([mirror], args);
  expect(first.stderr).toContain("availability cannot be read, and starts afresh");
  await until(async () => (await statusOf(first)).mirrors[0].availability === 1);
  await first.stop();
  await mirror.stop();
  const second = await startRedirector([mirror], args);
  const { availability } = await until(async () =>
    (await statusOf(second)).mirrors.find((each) => each.availability < 1),
  );
  expect(availability).toBeGreaterThan(0);
  await second.stop();

  writeFileSync(join(data, "availability.json"), '{"version":2}');
  const { code, stderr } = await runWaypost(["--nodes", mirror.url, "--host", "127.0.0.1", "--port", "0", ...args]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("availability.json was written by a newer Waypost")]);
});

test("off, there is no page and no file; a reload turns it on, and leaves a newer file alone", async () => {
  const [mirror, data] = [await startMirror(), folder()];
  const settings = `data: ${data}\nnodes:\n  - ${mirror.url}\n`;
  const off = await startRedirector(settings);
  const response = await off.get(`${LIST}?format=html`);
  expect([response.status, await response.text()]).toEqual([400, "format=html needs --status-page.\n"]);
  await off.stop();
  expect(readdirSync(data)).not.toContain("availability.json");

  writeFileSync(join(data, "availability.json"), '{"version":2}');
  const waypost = await startWatched(settings);
  writeFileSync(join(waypost.cwd, "waypost.yml"), `${settings}status_page: true\n`);
  await waypost.call("POST", "/reload");
  expect(await statusOf(waypost, "&url=/any")).toMatchObject({ checked: false, mirrors: [{ state: "up" }] });
  await waypost.stop();
  expect(waypost.stderr).toContain("kept in memory only");
  expect(readFileSync(join(data, "availability.json"), "utf8")).toBe('{"version":2}');
});
