// What an app's user waits for in our client: a first screen, an edit, and a large feed in Chromium.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { ToolDb } from "tooldb-node/client";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { startProxy } from "#support/proxy.js";
import { median } from "../lib/measure.js";
import { Driver } from "../lib/node.js";
import { presign, team } from "../lib/workload.js";

const ROUNDS = 5;

async function repeat(round) {
  const results = [];
  for (let index = 0; index < ROUNDS; index++) results.push(await round());
  return (field) => median(results.map((result) => result[field]));
}

/** From a new client's constructor to the newest 50, verified. It runs here and in a page. */
async function firstScreen(ToolDb, url) {
  const started = performance.now();
  const db = new ToolDb({ peers: [url] });
  const watch = db.watch("chat-", { reverse: true, limit: 50 });
  const { records } = await new Promise((resolve) => {
    watch.subscribe((snapshot) => snapshot.synced && resolve(snapshot));
  });
  const ms = performance.now() - started;
  await db.close();
  return { ms, shown: records.length };
}

/** In a page: the client's intake of a feed, and then WebCrypto's checks of the same records alone. */
async function intake(url) {
  const { ToolDb } = await import("/client.js");
  const db = new ToolDb({ peers: [url] });
  await db.has("connected");
  let [longest, beat] = [0, performance.now()];
  // A timer is late by the length of the task that it had to wait for.
  const timer = setInterval(() => {
    longest = Math.max(longest, performance.now() - beat);
    beat = performance.now();
  });
  let started = performance.now();
  const records = await db.list("feed-");
  const ours = performance.now() - started;
  await db.close();
  clearInterval(timer);

  const P256 = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const inputs = records.map(({ a, h, s }) => [
    a,
    Uint8Array.from(s.match(/../g), (pair) => parseInt(pair, 16)),
    new TextEncoder().encode(h),
  ]);
  started = performance.now();
  const keys = new Map();
  for (const [a] of inputs) {
    const jwk = { kty: "EC", crv: "P-256", x: a.slice(0, 43), y: a.slice(43) };
    if (!keys.has(a))
      keys.set(a, await crypto.subtle.importKey("jwk", jwk, P256, false, ["verify"]));
  }
  const checks = inputs.map(([a, s, h]) => crypto.subtle.verify(P256, keys.get(a), s, h));
  const valid = (await Promise.all(checks)).filter(Boolean).length;
  return { ours, longest, valid, ratio: ours / (performance.now() - started) };
}

async function lastEdit(url, edits) {
  const db = new ToolDb({ peers: [url] });
  const changes = [];
  const crdt = { type: "MAP", getChanges: () => changes };
  const sizes = [];
  for (let i = 1; i <= edits; i++) {
    changes.push({ t: "SET", k: `field ${i % 100}`, a: "author", v: `value ${i}`, i });
    sizes.push(JSON.stringify(await db.putCrdt("document", crdt)).length);
  }
  assert.equal((await db.getData("document")).length, edits);
  await db.close();
  return { last: sizes.at(-1), mean: sizes.reduce((sum, size) => sum + size) / edits };
}

export default async function client(bench) {
  const { report, count } = bench;
  const driver = await Driver.start(bench);
  const { node } = driver;
  const [authors, feed] = [team(), count(10_000)];
  await driver.put(presign(authors, Math.max(50, count(100_000)), "chat-"));
  await driver.put(presign(authors, feed, "feed-"));

  const inNode = await repeat(() => firstScreen(ToolDb, node.url));
  const line = await startProxy(bench, node);
  assert.equal((await firstScreen(ToolDb, line.url)).shown, 50);
  report.figure("first screen of 100,000 messages", inNode("ms"), "ms", { atMost: 100 });
  report.figure("first screen, received", line.received.length / 1000, "KB", { atMost: 50 });
  const { last, mean } = await lastEdit(node.url, count(5000));
  report.figure("edit 5,000 of a document", last, "bytes", { atMost: 1000 });
  report.figure("the mean of those 5,000 edits", mean, "bytes");

  if (needsChromium.skip) return console.log(`  ${needsChromium.skip}`);
  const browser = await launchBrowser(bench);
  /** Each round has a new profile, and so an empty IndexedDB. */
  const inChromium = (script) =>
    repeat(async () => {
      const page = await openPage(browser, `${node.http}/healthz`);
      // Chromium is busy for a moment after it has made a profile.
      await sleep(count(1000));
      return page.evaluate(script).finally(() => page.context().close());
    });
  const url = JSON.stringify(node.url);
  const screen = await inChromium(
    `import("/client.js").then(({ ToolDb }) => (${firstScreen})(ToolDb, ${url}))`,
  );
  report.figure("first screen, in Chromium", screen("ms"), "ms", { atMost: 100 });
  const taken = await inChromium(`(${intake})(${url})`);
  assert.equal(taken("valid"), feed);
  report.figure("taking in 10,000 records, in Chromium", taken("ours"), "ms");
  report.figure("the same, against WebCrypto's checks alone", taken("ratio"), "×", { atMost: 1.5 });
  report.figure("the longest task meanwhile", taken("longest"), "ms", { atMost: 50 });
}
