import { expect } from "bun:test";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { defer } from "./cleanup.ts";
import { findProgram } from "./programs.ts";
import { until } from "./wait.ts";

const DESKTOP = { width: 1280, height: 900 };
const PHONE = { width: 375, height: 740 };

/** Text that shows, and runs, if it is ever taken for markup. */
export const MARKUP = `<img src=x onerror=alert(1)><b id=planted>"'&amp;`;

let launching;

/** A test file that opens pages calls `afterAll(closeBrowser)`. */
export async function closeBrowser() {
  const closing = launching;
  launching = undefined;
  await (await closing)?.close();
}

/**
 * Opens the dashboard at `url` in the system's Chromium. `page.expectClean()` fails on any script or console error, CSP
 * violation, planted markup or request outside `url`. `failures` matches the failed requests that the test will cause.
 */
export async function openDashboard(url, failures = undefined) {
  launching ??= chromium.launch({
    executablePath: findProgram("chromium"),
    // Chromium's own background traffic then has nowhere to go.
    args: ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
  const context = await (await launching).newContext({ viewport: DESKTOP });
  defer(() => context.close());
  context.setDefaultTimeout(20_000);
  const page = await context.newPage();
  const complaints = [];
  page.on("pageerror", (error) => complaints.push(error.stack));
  page.on("request", (request) => request.url().startsWith(url) || complaints.push(`asked for ${request.url()}`));
  page.on("console", (message) => {
    const isExpected = message.text().startsWith("Failed to load resource") && failures?.test(message.text());
    if (["error", "warning"].includes(message.type()) && !isExpected) complaints.push(message.text());
  });
  await page.addInitScript(() => {
    addEventListener("securitypolicyviolation", (event) => console.error(`CSP: ${event.violatedDirective}`));
    // The page's own timers run faster, so that a test need not wait two seconds for each poll.
    const { setTimeout } = window;
    window.setTimeout = (run, ms) => setTimeout(run, ms === 2000 ? 250 : ms);
  });
  await page.goto(url);

  return Object.assign(page, {
    card: (name) => page.getByRole("region", { name, exact: true }),
    button: (name) => page.getByRole("button", { name, exact: true }),
    /** Waits for an element's text, with its white space made plain, to hold a string or match a pattern. */
    async reads(locator, wanted) {
      let text;
      await until(
        async () => {
          text = (await locator.innerText()).replace(/\s+/g, " ");
          return typeof wanted === "string" ? text.includes(wanted) : wanted.test(text);
        },
        () => `${wanted} in: ${text}\n${complaints.join("\n")}`,
      );
    },
    /** Waits until the page has drawn an overview that it asked for after this call. */
    async polled() {
      for (const _ of [1, 2]) await page.waitForRequest(/overview$/);
    },
    /** Stops the page's clock at a local time. Its timers go on. */
    setClock: (time) =>
      page.evaluate((time) => {
        Date.now = () => Date.parse(time);
      }, time),
    async expectClean() {
      expect(await page.locator("#planted, main img, dialog img, #toast img").count()).toBe(0);
      expect(complaints).toEqual([]);
    },
    /** Checks that it fits a phone. With SCREENSHOTS set to a folder, also leaves pictures there. */
    async expectFit(name) {
      const shoot = async (look, colorScheme) => {
        if (!process.env.SCREENSHOTS) return;
        await page.emulateMedia({ colorScheme });
        await page.waitForTimeout(300);
        await page.screenshot({
          path: join(process.env.SCREENSHOTS, `${name}-${look}.png`),
          fullPage: true,
          caret: "initial",
        });
      };
      await shoot("dark", "dark");
      await shoot("light", "light");
      await page.setViewportSize(PHONE);
      await shoot("phone", "light");
      let wide;
      await until(
        async () => {
          wide = await page.evaluate(overflowing);
          return wide.length === 0;
        },
        () => `these to fit a phone: ${wide}`,
        5000,
      );
      await page.setViewportSize(DESKTOP);
    },
  });
}

/** Runs in the page. */
function overflowing() {
  return [...document.querySelectorAll("body *")]
    .filter((element) => element.getBoundingClientRect().right > document.documentElement.clientWidth + 1)
    .map((element) => `${element.tagName}.${element.getAttribute("class")}`);
}
