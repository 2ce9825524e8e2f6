import { afterAll, afterEach, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { request as forward } from "node:http";
import { join } from "node:path";
import { closeBrowser, MARKUP, openDashboard } from "../support/browser.ts";
import { cleanUp, folder } from "../support/cleanup.ts";
import { freePort, startServer } from "../support/http.ts";
import { startMirror, startRedirector, startWatched } from "../support/mirrors.ts";
import { testWith } from "../support/programs.ts";
import { answering, deadUrl, startMode, withAdmin } from "../support/proxy.ts";
import { awayFromMidnight, until } from "../support/wait.ts";
import { ROOT, startWaypost } from "../support/waypost.ts";

afterEach(cleanUp);
afterAll(closeBrowser);

const inBrowser = testWith("chromium");

test("the page and each of its files need no token, and come under a strict policy", async () => {
  const waypost = await startMode("redirect", [await deadUrl()], ["--api-token", "s3cret"]);
  const source = join(ROOT, "src/admin/dashboard/page");
  const names = readdirSync(source).filter((name) => /\.(js|css|svg|html)$/.test(name));
  expect(names.length).toBeGreaterThan(20);
  for (const name of names) {
    const response = await waypost.api(name === "index.html" ? "/" : `/assets/${name}`);
    expect([name, await response.text()]).toEqual([name, readFileSync(join(source, name), "utf8")]);
    expect(response.headers.get("content-security-policy")).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
    expect(response.headers.get("content-security-policy")).not.toContain("unsafe");
  }
  for (const name of ["constructor", "..%2Froutes.ts", "tsconfig.json"])
    expect((await waypost.api(`/assets/${name}`)).status).toBe(404);
  expect((await waypost.api("/overview")).status).toBe(401);
});

test.each([
  ["redirect", "random", [0.75, 0.25, 0, 0]],
  ["proxy", "round-robin", [1 / 3, 1 / 3, 0, 1 / 3]],
  ["proxy", "priority", [1, 0, 0, 0]],
])("configured shares in %s mode with the policy %s", async (mode, policy, shares) => {
  const url = await deadUrl();
  const nodes = ["a;weight=3", "b", "c;maintenance=true", "d;priority=-1"].map((rest) => `${url}/${rest}`);
  const waypost = await startMode(mode, nodes, ["--ping", "off", "--policy", policy]);
  const { services } = await waypost.call("GET", "/overview");
  expect(services[0].nodes.map(({ share }) => share)).toEqual(shares);
});

test("the overview counts the stats records that a receiver refused", async () => {
  const receiver = await startServer(answering(400));
  const waypost = withAdmin(await startRedirector([await startMirror()], ["--api-port", "0", "--stats", receiver.url]));
  for (const path of ["/a.mp3", "/b.mp3"]) await waypost.where(path);
  await until(async () => (await waypost.call("GET", "/overview")).totals.stats_lost === 2);
});

inBrowser(
  "redirect mode: shows traffic, shares, downloads, missing files and reasons, with markup as text",
  async () => {
    const path = `/${encodeURIComponent(MARKUP)}.mp3`;
    const full = await startMirror({ "/a.mp3": "a", [path]: "b" });
    const [partial, archive] = [await startMirror({ "/a.mp3": "a" }), await startMirror()];
    const waypost = await startRedirector(
      `services:
      default:
        - { server: "${full.url}", name: Frankfurt, weight: 3 }
        - { server: "${partial.url}", name: ${JSON.stringify(MARKUP)} }`,
      ["--api-port", "0", "--data", folder(), "--failback", archive.url, "--refresh", "200ms"],
    );
    await awayFromMidnight();
    for (let listener = 0; listener < 60; listener++)
      await waypost.where(path, { "User-Agent": `App/${listener % 40}` });
    await until(() => partial.checks().length > 0);
    const page = await openDashboard(`${waypost.apiUrl}/`, /404/);
    await page.reads(page.card("Status"), "All is well 2 of 2 nodes serving");
    await page.reads(page.card("Nodes"), /60 requests since.* Frankfurt .* 3 100% \/ 75% .* 1 0% \/ 25%/);
    await page.reads(page.card("Nodes"), MARKUP);
    await page.reads(page.card("Files"), `${MARKUP}.mp3 40 60`);
    await page.reads(page.card("Downloads"), "In this period 40");
    await page.card("Missing files").locator("summary").click();
    await page.polled();
    await page.reads(page.card("Missing files"), `${MARKUP} lacks 1 file ${MARKUP}.mp3 status 404`);

    await page.getByLabel("Ranking").selectOption("node");
    await page.reads(page.card("Files"), `${full.url} 40 60`);
    const [download] = await Promise.all([page.waitForEvent("download"), page.button("Save CSV of the files").click()]);
    expect(readFileSync(await download.path(), "utf8")).toContain(`"${full.url}",60,40`);
    await page.getByLabel("Ranking").selectOption("file");

    await page.getByLabel("URL or path").fill("/api/v1/jump/nowhere?url=/a.mp3");
    await page.keyboard.press("Enter");
    await page.reads(page.card("Explain a request").getByRole("alert"), "it names no service");
    await page.getByLabel("URL or path").fill(path);
    await page.keyboard.press("Enter");
    await page.reads(page.card("Explain a request"), `${MARKUP} lacks the file: status 404 not eligible`);
    await page.reads(page.card("Explain a request"), "Frankfurt has the file; weight 3 100%");

    for (let count = 0; count < 40; count++) await waypost.where("/old.mp3");
    await page.reads(page.card("Status"), /High failback rate in default \d+% of .* went to the failback/);
    await page.reads(page.card("Traffic"), /Requests a second \d.* 100 since the start Failback rate \d+%/);
    // A tab that saw none of it agrees with the problem, and has the chart.
    await page.reload();
    await page.reads(page.card("Status"), "40% of recent requests went to the failback");
    await page.reads(page.card("Traffic"), /Failback rate 40% of 100 recent requests.*All\d/);
    await partial.stop();
    await page.reads(page.card("Status"), `${MARKUP} is down connection refused since`);
    expect(await page.title()).toStartWith("(2) Waypost");
    expect(await page.locator("canvas").count()).toBe(2);
    await page.expectFit("redirect");
    await full.stop();
    await page.reads(
      page.card("Status"),
      /^4 problems .* No node of default is serving Only the failback is left. since/,
    );
    await page.expectClean();
  },
);

inBrowser("nodes are drained, resumed, reweighed, added and removed, in one service alone", async () => {
  const [a, b, c] = [await startMirror(), await startMirror(), await startMirror()];
  const waypost = withAdmin(
    await startRedirector(
      `services:
        audio: [{ server: "${a.url}", name: A }, { server: "${b.url}", name: B }]
        video: [{ server: "${a.url}", name: A }]`,
      ["--api-port", "0"],
    ),
  );
  const nodes = async (key) => (await waypost.call("GET", "/nodes")).results.map((node) => node[key]);
  const page = await openDashboard(`${waypost.apiUrl}/`, /400/);
  const dialog = page.getByRole("dialog");
  await page.reads(page.card("Traffic"), "No traffic yet");
  await page.reads(page.card("Downloads"), "Start Waypost with --data");
  await page.reads(page.card("Missing files"), "Files are not being checked");
  await page.expectFit("empty");

  // The focus stays on the button, through its change of label and through later polls.
  await page.button("Drain A in audio").press("Enter");
  await page.reads(page.card("Nodes"), "Drained");
  expect(await nodes("maintenance")).toEqual([true, false, false]);
  await page.polled();
  await page.keyboard.press("Enter");
  await page.button("Drain A in audio").waitFor();
  expect(await nodes("maintenance")).toEqual([false, false, false]);
  await page.button("Drain A in video").click();
  await page.reads(dialog, "It is the only node of video that is serving");
  await page.keyboard.press("Escape");
  await page.button("Reweigh A in video").click();
  expect(await dialog.innerText()).not.toContain("only node");
  await page.keyboard.type("0");
  await page.reads(dialog, "It is the only node of video that is serving");
  await page.keyboard.press("Escape");

  await page.button("Reweigh B in audio").click();
  await page.keyboard.type("9999999999");
  await page.polled();
  expect(await page.getByLabel("Weight").inputValue()).toBe("9999999999");
  await page.keyboard.press("Enter");
  await page.reads(dialog.getByRole("alert"), "weight: expected a number from 0 to");
  await page.getByLabel("Weight").fill("4");
  await page.keyboard.press("Enter");
  await page.reads(page.card("Nodes"), "4 – / 80%");

  await page.button("Add node").click();
  await page.getByLabel("Base URL").fill(`${a.url}/`);
  await dialog.getByLabel("Service").selectOption("video");
  await page.button("Add").click();
  await page.reads(dialog.getByRole("alert"), "is already a node of video");
  await page.expectFit("add");
  await page.getByLabel("Base URL").fill(`${c.url}/media/`);
  await page.getByLabel("Name (optional)").fill(MARKUP);
  await page.button("Add").click();
  await page.reads(page.card("Nodes"), `${MARKUP} ${c.url}/media Up`);

  // Enter lands on Cancel.
  await page.button(`Remove ${MARKUP} in video`).click();
  await page.reads(dialog, `Remove ${MARKUP}?`);
  await page.expectClean();
  await page.keyboard.press("Enter");
  await page.button("Remove A in video").click();
  await page.button("Remove").click();
  await page.button("Remove A in video").waitFor({ state: "detached" });
  expect(await nodes("server")).toEqual([a.url, b.url, `${c.url}/media`]);
  expect(await nodes("maintenance")).toEqual([false, false, false]);
  await page.expectClean();
});

inBrowser("under a path prefix, it asks for the token, and comes back by itself after an outage", async () => {
  const port = await freePort();
  const start = async () =>
    startMode("redirect", [await startMirror()], ["--api-port", String(port), "--api-token", "s3cret"]);
  const waypost = await start();
  const front = await startServer(({ url, method, headers, body }, response) => {
    const options = { host: "127.0.0.1", port, path: url.replace("/ops/waypost", ""), method, headers, agent: false };
    forward(options, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)))
      .on("error", () => response.writeHead(502).end("Bad gateway"))
      .end(body);
  });
  const page = await openDashboard(`${front.url}/ops/waypost/`, /401|502/);
  for (const wrong of ["wrong", "пароль"]) {
    await page.getByLabel("Token").fill(wrong);
    await page.keyboard.press("Enter");
    await until(async () => (await page.getByLabel("Token").inputValue()) === "");
    await page.reads(page.locator("#gate"), "That token is wrong");
  }
  await page.expectFit("token");
  await page.keyboard.type("s3cret\n");
  await page.reads(page.card("Status"), "All is well");
  await page.reload();
  await page.reads(page.card("Status"), "All is well");
  expect(await page.evaluate(() => [localStorage.length, document.cookie])).toEqual([0, ""]);

  await page.setClock("2030-12-31T23:59");
  await page.polled();
  await waypost.stop("SIGKILL");
  await page.reads(page.locator("#outage"), /Disconnected .* keeps trying. What is shown is from 23:59/);
  await page.setClock("2031-01-01T00:00");
  await page.reads(page.locator("#outage"), "What is shown is from 31 Dec 2030, 23:59");
  await page.expectFit("disconnected");
  await start();
  await page.reads(page.locator("#link"), "Live");
  expect(await page.locator("#outage").innerText()).toBe("");

  await page.button("Sign out").click();
  await page.getByLabel("Token").waitFor();
  expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  expect(front.requests.filter(({ url }) => url.includes("s3cret"))).toEqual([]);
  await page.expectClean();
});

inBrowser("with 1,000 nodes it pages and filters; polls wait for an answer, and rest in a hidden tab", async () => {
  const [mirror, dead] = [await startMirror(), await deadUrl()];
  const nodesOf = (service) =>
    Array.from({ length: 250 }, (_, index) =>
      index % 50 === 7
        ? { server: `${dead}/${service}${index}` }
        : { server: `${mirror.url}/${service}${index}`, ping: "off" },
    );
  const services = Object.fromEntries(["audio", "video", "apt", "iso"].map((name) => [name, nodesOf(name)]));
  const waypost = await startWaypost(["--api-port", "0"], {
    cwd: folder({ "waypost.yml": JSON.stringify({ services }) }),
  });
  const page = await openDashboard(`${waypost.apiUrl}/`);
  const card = page.card("Nodes");
  await page.reads(page.card("Status"), /4 problems 980 of 1,000 nodes serving 5 nodes of audio are down/);
  await page.button("Next").click();
  await page.reads(card, /audio25 .* 26–50 of 1,000/);
  await page.expectFit("many");
  await page.getByLabel("Health of the nodes").selectOption("down");
  await page.getByLabel("Service of the nodes").selectOption("iso");
  expect(await card.getByRole("button", { name: /^Drain/ }).count()).toBe(5);
  await page.getByLabel("Find a node").fill("iso1");
  await page.polled();
  await page.keyboard.type("57");
  expect(await card.locator("td strong").allInnerTexts()).toEqual([expect.stringMatching(/\/iso157$/)]);

  const held = [];
  await page.route(/overview$/, (route) => held.push(route));
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  // Only time can show that nothing is sent: this is four intervals.
  const requestsAfterAWhile = () => page.waitForTimeout(1000).then(() => held.length);
  await until(() => held.length > 0);
  await setHidden(false);
  expect(await requestsAfterAWhile()).toBe(1);
  await setHidden(true);
  await held[0].continue();
  expect(await requestsAfterAWhile()).toBe(1);
  await setHidden(false);
  await until(() => held.length === 2);
  await page.expectClean();
});

inBrowser("a fresh tab has true shares, a reference's fault and room for names; a frozen server is stale", async () => {
  const [kept, lost] = [await startMirror(), await startMirror()];
  const args = ["--api-port", "0", "--refresh", "200ms", "--data", folder(), "--reference", await deadUrl()];
  const waypost = await startRedirector([`${kept.url};name=Kept`, `${lost.url};name=Lost`], args);
  await waypost.origins("/shows/2026/the-long-name-of-an-episode-0142.mp3");
  await lost.stop();
  await waypost.logged(/node is down/);
  await waypost.origins("/b.mp3");
  const page = await openDashboard(`${waypost.apiUrl}/`);
  await page.reads(page.card("Nodes"), /40 requests since.* Kept .* 100% \/ 100% .* Lost .* 0% \/ 0%/);
  await page.reads(page.card("Status"), /Sizes are not compared in default .*connection refused.* since/);
  await page.getByLabel("URL or path").fill("/ping");
  await page.keyboard.press("Enter");
  await page.reads(page.card("Explain a request"), "Waypost answers it itself");

  await page.expectFit("reference");
  await page.setViewportSize({ width: 340, height: 740 });
  expect((await page.locator(".ranking .clamped").first().boundingBox()).width).toBeGreaterThan(250);

  waypost.signal("SIGSTOP");
  await page.reads(page.locator("#outage"), /Stale .* What is shown is from/);
  expect(await page.locator("#link").innerText()).toBe("Stale");
  await page.expectFit("stale");
  waypost.signal("SIGCONT");
  await page.reads(page.locator("#link"), "Live");
  await page.expectClean();
});

inBrowser(
  "it shows a mirror's oddities and the failback, vouches only for checked files, and edits a mirror",
  async () => {
    const [mirror, archive] = [await startMirror({}), await deadUrl()];
    const waypost = await startWatched([`${mirror.url};name=Campus`], ["--failback", archive]);
    const page = await openDashboard(`${waypost.apiUrl}/`, /400/);
    const [dialog, missing] = [page.getByRole("dialog"), page.card("Missing files")];
    await page.reads(page.card("Status"), "The failback of default is down");
    await page.reads(page.card("Nodes"), `Failback ${archive} Down`);
    await page.reads(missing, "No file has been checked yet");
    await waypost.where("/a.mp3");
    await page.reads(missing, "No file has been found 1 check");
    mirror.serve = answering(200, "", { "Accept-Ranges": "none" });
    await waypost.where("/b.mp3");
    await page.reads(missing, "Nothing is missing among the files checked In 2 checks");
    await page.reads(page.card("Nodes"), /Campus .*no ranges/);
    await page.expectFit("oddities");

    await page.button("Edit Campus").click();
    await page.getByLabel("Serve only those clients").check();
    await page.button("Save").click();
    await page.reads(dialog.getByRole("alert"), "it would serve nobody");
    await page.getByLabel("Its networks").fill("127.0.0.0/8");
    await page.getByLabel("Query for every URL").fill("sig=s3cret");
    await page.getByLabel("A + in a path").selectOption("true");
    await page.getByLabel("Holds only part of the files").check();
    await page.getByLabel("Latitude and longitude").fill("52.52, -13.4");
    await page.getByLabel("Sponsor", { exact: true }).fill("Example University");
    await page.getByLabel("Sponsor's URL").fill("https://uni.example/");
    await page.getByLabel("Contact").fill("ops@uni.example");
    await page.expectFit("edit");
    await page.button("Save").click();
    await page.reads(page.card("Nodes"), "exclusive · partial");
    await page.button("Edit Campus").click();
    expect(await page.getByLabel("Query for every URL").inputValue()).toBe("***");
    await page.getByLabel("Never serve").fill("10.0.0.0/8");
    await page.button("Save").click();
    await until(async () => (await waypost.node(mirror)).except);
    expect(await waypost.node(mirror)).toMatchObject({
      partial: true,
      location: [52.52, -13.4],
      sponsor: "Example University",
      sponsor_url: "https://uni.example/",
      contact: "ops@uni.example",
    });
    expect(await waypost.where("/c+d.mp3")).toBe(`${mirror.url}/c%2Bd.mp3?sig=s3cret`);
    await page.expectClean();
  },
);
