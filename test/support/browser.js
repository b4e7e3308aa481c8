// A real Chromium, driven by playwright-core, which brings no browser of its own.
import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

const folders = (process.env.PATH ?? "").split(delimiter);
const executablePath =
  process.env.CHROMIUM ||
  NAMES.flatMap((name) => folders.map((folder) => join(folder, name))).find(isExecutable);

/** The options of a test that needs a browser: `t.test(name, needsChromium, ...)`. */
export const needsChromium = {
  skip: executablePath ? false : "Chromium is not installed; put it on PATH or set CHROMIUM",
};

/** Starts a headless browser that resolves no name but localhost. It ends with the test `t`. */
export async function launchBrowser(t, args = []) {
  const { chromium } = await import("playwright-core");
  const browser = await chromium.launch({
    executablePath,
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--no-proxy-server",
      // Names under .test reach loopback too, as hosts that a browser does not count as secure.
      "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
      ...args,
    ],
  });
  t.teardown(() => browser.close());
  return browser;
}

/** Opens `url` in a profile of its own. `page.errors` gathers what its scripts throw. */
export async function openPage(browser, url, contextOptions = {}) {
  const context = await browser.newContext(contextOptions);
  const page = await context.newPage();
  page.errors = [];
  page.on("pageerror", (error) => page.errors.push(error));
  await page.goto(url);
  return page;
}
