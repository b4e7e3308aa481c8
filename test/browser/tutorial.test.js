// The tutorial's files, run as they are printed.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import t from "tap";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { startNode } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";
import { until } from "#support/wait.js";

const files = {};
const manual = readFileSync(new URL("../../docs/tutorial.md", import.meta.url), "utf8");
for (const [, name, code] of manual.matchAll(/`([\w.]+)`:\n\n```\w+\n(.*?)```/gs)) {
  files[name] = (files[name] ?? "") + code;
}

async function serve(t, nodePort) {
  const server = createServer(({ url }, response) => {
    const text = files[url.slice(1) || "index.html"] ?? "";
    response.setHeader("content-type", url.endsWith(".js") ? "text/javascript" : "text/html");
    response.end(text.replaceAll("localhost:8080", `127.0.0.1:${nodePort}`));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.teardown(() => server.close().closeAllConnections());
  return server.address();
}

async function add(page, text) {
  await page.getByLabel("New item").fill(text);
  await page.keyboard.press("Enter");
}

/** Waits for the page to show these items, a ticked one with a star, and this status. */
function shows(page, items, status = "Online, 0 unsent") {
  const read = () => [
    [...document.querySelectorAll("li input")].map(
      (box) => box.ariaLabel + "*".repeat(box.checked),
    ),
    document.querySelector("[role=status]").textContent,
  ];
  const expected = JSON.stringify([items, status]);
  return until(expected, async () => JSON.stringify(await page.evaluate(read)) === expected);
}

t.test("the tutorial's app in two browsers", needsChromium, async (t) => {
  const [node, browser] = await Promise.all([
    startNode(t, { plugin: files["rules.mjs"] }),
    launchBrowser(t),
  ]);
  const toNode = await startProxy(t, node);
  const toPage = await startProxy(t, await serve(t, toNode.port));
  const url = `http://127.0.0.1:${toPage.port}/`;
  const pages = [await openPage(browser, url), await openPage(browser, url)];
  const [ann, bob] = pages;
  const both = (action) => Promise.all(pages.map(action));

  for (const text of ["milk", "eggs"]) await add(ann, text);
  await both((page) => shows(page, ["milk", "eggs"]));
  await add(bob, "x".repeat(101));
  await bob.getByText("CustomVerificationFailed").waitFor();
  await shows(bob, ["milk", "eggs"]);
  t.pass("they share a list, and a refused item is taken back");

  await both((page) => page.evaluate(() => navigator.serviceWorker.ready.then(() => {})));
  [toNode, toPage].forEach((line) => line.cut());
  await ann.getByLabel("milk", { exact: true }).click();
  await add(ann, "tea");
  await bob.getByLabel("Delete eggs").click();
  await add(bob, "jam");
  for (const reloaded of [false, true]) {
    if (reloaded) await both((page) => page.reload());
    await shows(ann, ["milk*", "eggs", "tea"], "Offline, 2 unsent");
    await shows(bob, ["milk", "jam"], "Offline, 1 unsent");
  }
  t.pass("each keeps its own edits through a reload with no network");

  toNode.mend();
  await both((page) => page.evaluate(() => dispatchEvent(new Event("online"))));
  await both((page) => shows(page, ["milk*", "tea", "jam"]));
  t.same([...ann.errors, ...bob.errors], [], "they agree once the node is back");
});
