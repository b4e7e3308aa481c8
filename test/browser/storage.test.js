import t from "tap";
import { p256Author } from "#support/authors.js";
import { launchBrowser, needsChromium } from "#support/browser.js";
import { startNode } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

/* global db, errors, shown -- `start` puts these on the page */

t.test("the client's storage in a browser", needsChromium, async (t) => {
  const [node, browser] = await Promise.all([startNode(t), launchBrowser(t)]);
  const wire = await connect(t, node);
  const onNode = (key) => until(key, () => wire.get(key));

  /** A browser profile of its own, whose line to the node is cut. */
  async function profile(t) {
    const [line, context] = [await startProxy(t, node), await browser.newContext()];
    line.cut();
    t.teardown(() => context.close());
    const tab = async () => {
      const page = await context.newPage();
      await page.goto(`${node.http}/healthz`);
      return page;
    };
    const start = (page, options) =>
      page.evaluate(
        async (options) => {
          const db = (window.db = new (await import("/client.js")).ToolDb(options));
          window.errors = [];
          db.onError = ({ code }) => errors.push(code);
          db.watch("").subscribe(({ records }) => (window.shown = records.map(({ k }) => k)));
          await db.ready;
        },
        { peers: [line.url], maxRetryMs: 250, ...options },
      );
    const open = async (options, page) => (await start((page ??= await tab()), options), page);
    return { line, context, tab, open };
  }

  const put = (page, key, size = 1) =>
    page.evaluate(
      async ([key, size]) => {
        const bytes = () => crypto.getRandomValues(new Uint8Array(1000)).join("");
        db.putData(key, Array.from({ length: size }, bytes)).catch(() => {});
        await db.pendingWrites();
      },
      [key, size],
    );
  const shows = (page, key) => until(key, () => page.evaluate((key) => shown.includes(key), key));
  const waiting = (page) => page.evaluate(async () => (await db.pendingWrites()).map(({ k }) => k));

  t.test("tabs see each other's writes, and send those of one that closed", async (t) => {
    const { line, open } = await profile(t);
    const [first, second] = [await open(), await open()];
    await put(first, "offline");
    await shows(second, "offline");
    await first.close();
    line.mend();
    await onNode("offline");

    const stuck = await open({ peers: [(await profile(t)).line.url] });
    await shows(stuck, "offline");
    await put(stuck, "stranded");
    await stuck.close();
    await onNode("stranded");
    await until("an empty outbox", async () => (await waiting(second)).length === 0);
    t.same(await second.evaluate(() => errors), []);
  });

  t.test("a sign-out reaches the other tabs", async (t) => {
    const { open } = await profile(t);
    const [first, second] = [await open({ remember: true }), await open()];
    const address = (page) => page.evaluate(() => db.userAccount.getAddress());
    const before = await address(first);
    t.equal(await address(second), before);
    await first.evaluate(() => db.signOut());
    await until("the other tab", async () => (await address(second)) !== before);
    t.equal(await address(second), await address(first));
  });

  t.test("a client that is denied IndexedDB says so, and works", async (t) => {
    const { line, tab, open } = await profile(t);
    const page = await tab();
    await page.evaluate(() => {
      IDBFactory.prototype.open = () => {
        throw new DOMException("denied", "SecurityError");
      };
    });
    await put(await open({}, page), "denied");
    await shows(page, "denied");
    line.mend();
    await onNode("denied");
    t.same(await page.evaluate(() => errors), ["StorageFailed"]);
  });

  t.test("so does one whose IndexedDB is full", async (t) => {
    const { line, context, tab, open } = await profile(t);
    const page = await tab();
    const tools = await context.newCDPSession(page);
    await tools.send("Storage.overrideQuotaForOrigin", { origin: node.http, quotaSize: 50_000 });
    await put(await open({}, page), "full", 100);
    t.same(await page.evaluate(() => errors), ["StorageFailed"]);
    line.mend();
    t.match(await onNode("full"), { v: { length: 100 } });
  });

  t.test("a database that the browser closed is opened again", async (t) => {
    const { context, open } = await profile(t);
    const page = await open();
    const tools = await context.newCDPSession(page);
    const clear = { origin: node.http, storageTypes: "indexeddb" };
    // Some of these writes come while the browser is still closing it.
    for (const key of [..."123456789", "reopened"]) {
      await tools.send("Storage.clearDataForOrigin", clear);
      await put(page, key);
    }
    t.same(await page.evaluate(() => errors), []);
    await page.reload();
    t.same(await waiting(await open({}, page)), ["reopened"]);
  });

  t.test("the writes that the first release left are sent", async (t) => {
    const { line, tab, open } = await profile(t);
    const page = await tab();
    const write = { slot: "1700000000000-a", id: "a", record: p256Author().record("older", 1) };
    await page.evaluate(async (write) => {
      const request = indexedDB.open("tooldb outbox", 1);
      request.onupgradeneeded = () =>
        request.result.createObjectStore("writes", { keyPath: "slot" }).put(write);
      await new Promise((resolve) => (request.onsuccess = resolve));
      request.result.close();
    }, write);
    line.mend();
    await open({}, page);
    t.same(await onNode("older"), write.record);
  });

  t.test("the client connects at once when the browser comes online", async (t) => {
    const { line, context, open } = await profile(t);
    const page = await open();
    await until("a failed attempt", () => line.attempts > 0);
    await context.setOffline(true);
    // From here on no pause ends, so only the browser's word can start an attempt.
    await page.evaluate(() => {
      const { setTimeout: real } = window;
      return new Promise((paused) => {
        window.setTimeout = (action, ms) => (ms > 250 ? real(action, ms) : paused());
      });
    });
    line.mend();
    await context.setOffline(false);
    t.ok(await until("the connection", () => page.evaluate(() => db.isConnected)));
  });
});
