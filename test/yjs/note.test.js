import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import t from "tap";
import { packageFile } from "#src/package.js";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { freePort, tempDir } from "#support/daemon.js";
import { until } from "#support/wait.js";

/** What `npm run note` runs. Resolves with what stops it. */
async function startNote(t, env) {
  const script = packageFile("examples/note/start.js");
  const child = spawn("/usr/bin/env", ["-u", "NODE_OPTIONS", process.execPath, script], {
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  const stop = () => (child.kill(), closed);
  t.teardown(stop);
  await Promise.race([once(createInterface(child.stdout), "line"), closed]);
  return stop;
}

const note = (page) => page.getByLabel("Note");
const shows = (page, text) => until(text, async () => (await note(page).inputValue()) === text);
const status = (page, text) => page.getByLabel("Status").filter({ hasText: text }).waitFor();

async function type(page, key, text) {
  await note(page).press(key);
  await note(page).pressSequentially(text);
}

/** The text before someone's caret, as this page draws it. */
const beforeCaret = (page, name) =>
  page.evaluate(
    (name) => document.querySelector(`[data-name=${name}]`)?.previousSibling.data,
    name,
  );

t.test("two browsers edit a note offline, reload, and then agree", needsChromium, async (t) => {
  const env = { PORT: await freePort(), NODE_PORT: await freePort(), REPO: tempDir() };
  const stop = await startNote(t, env);
  const browser = await launchBrowser(t);
  const open = async (name) => {
    const page = await openPage(browser, `http://localhost:${env.PORT}`);
    await page.getByLabel("Your name").fill(name);
    await page.evaluate(() => navigator.serviceWorker.ready.then(() => {}));
    return page;
  };
  const pages = [await open("Ann"), await open("Bob")];
  const [ann, bob] = pages;

  await type(ann, "End", "milk 🥛");
  await shows(bob, "milk 🥛");
  await type(bob, "Home", "oat ");
  await until("Ann's caret", async () => (await beforeCaret(bob, "Ann")) === "oat milk 🥛");
  await until("Bob's caret", async () => (await beforeCaret(ann, "Bob")) === "oat ");
  t.equal(await note(ann).evaluate((area) => area.selectionStart), "oat milk 🥛".length);

  t.same(await stop(), [0, null], "neither the node nor the page's server is left");
  for (const page of pages) await status(page, "Offline");
  t.equal(await beforeCaret(ann, "Bob"), undefined);
  await type(ann, "End", ", eggs");
  await type(bob, "Home", "Buy ");
  for (const [page, text] of [
    [ann, "oat milk 🥛, eggs"],
    [bob, "Buy oat milk 🥛"],
  ]) {
    // A second tab sees an edit once it is in the storage.
    const tab = await page.context().newPage();
    await tab.goto(page.url());
    await shows(tab, text);
    await tab.close();
    await page.reload();
    await shows(page, text);
  }
  await type(ann, "End", ", tea");

  await startNote(t, env);
  pages.push(await open("Cy"));
  for (const page of pages) await shows(page, "Buy oat milk 🥛, eggs, tea");
  t.same(
    pages.flatMap((page) => page.errors),
    [],
  );
});
