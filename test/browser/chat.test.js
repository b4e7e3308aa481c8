import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { tempDir } from "#support/daemon.js";
import { agreement } from "#support/mesh.js";
import { startProxy } from "#support/proxy.js";
import { Arrivals } from "#support/wait.js";
import { connect } from "#support/wire.js";

/** What `npm run chat` runs, on free ports. */
async function startChat(t, ...args) {
  const script = join(import.meta.dirname, "../../examples/chat/start.js");
  const flags = ["--repo", tempDir(), "--port", "0", "--p2p-port", "0", ...args];
  const child = spawn(process.execPath, [script, ...flags], { env: { PORT: "0" } });
  const closed = once(child, "close");
  t.teardown(() => (child.kill(), closed));
  const lines = new Arrivals();
  createInterface(child.stdout).on("line", (line) => lines.push(line));
  const [, url, port, tcp] = /(ws:\S+:(\d+)) and (\S+)/.exec(await lines.take(undefined, 60_000));
  const [page, pagePort] = /http:\S+:(\d+)/.exec(await lines.take());
  return { url, port, tcp, page, pagePort };
}

async function say(page, text) {
  await page.getByLabel("Message").fill(text);
  await page.keyboard.press("Enter");
}

const shows = (page, text, state = "sent") =>
  page.locator(`li[data-state=${state}]`, { hasText: text }).waitFor();
const keyOf = ({ address }, time) => `chat-${time.toString(36).padStart(9, "0")}-${address}`;
const texts = (page) => page.locator("li .text").allTextContents();

t.test("the chat's plugin takes only messages, each under its author's key", async (t) => {
  const wire = await connect(t, await startChat(t));
  const [ann, eve] = [p256Author(), p256Author()];
  const key = keyOf(ann, Date.now());
  t.equal(await wire.result(ann.record(key, { name: "Ann", text: "x".repeat(1000) })), "Verified");
  for (const record of [
    eve.record(key, { name: "Ann", text: "forged" }),
    ann.record(key, { name: "Ann", text: "x".repeat(1001) }),
    eve.record(key, null),
    ann.record(keyOf(ann, Date.now() + 86_400_000), { name: "Ann", text: "always the newest" }),
  ]) {
    t.equal(await wire.result(record), "CustomVerificationFailed");
  }
});

t.test("the chat in two browsers on two nodes", needsChromium, async (t) => {
  const [first, browser] = await Promise.all([startChat(t), launchBrowser(t)]);
  const second = await startChat(t, "--bootstrap", first.tcp);
  // Bob reaches both his page and his node through lines that can be cut.
  const lines = [await startProxy(t, { port: second.pagePort }), await startProxy(t, second)];
  const ann = await openPage(browser, first.page);
  const bob = await openPage(browser, `http://127.0.0.1:${lines[0].port}/?node=${lines[1].url}`);

  t.test("carries messages both ways", async (t) => {
    await ann.getByLabel("Name").fill("Ann");
    await bob.getByLabel("Name").fill("Bob");
    await say(ann, "Hello, Bob");
    await shows(bob, "Hello, Bob");
    await say(bob, "Hello, Ann");
    await shows(ann, "Hello, Ann");
    t.same(await ann.locator("li .name").allTextContents(), ["Ann", "Bob"]);
  });

  t.test("loses and doubles nothing when one writes offline, reloads and returns", async (t) => {
    await shows(bob, "Hello, Ann");
    await bob.evaluate(() => navigator.serviceWorker.ready.then(() => {}));
    lines.forEach((line) => line.cut());
    await bob.locator("#status.offline").waitFor();
    await say(bob, "In a tunnel");
    await shows(bob, "In a tunnel", "waiting");
    await say(ann, "Still there?");
    await shows(ann, "Still there?");

    await bob.reload();
    await shows(bob, "In a tunnel", "waiting");
    await shows(bob, "Hello, Bob");
    await say(bob, "Nearly out");
    await shows(bob, "Nearly out", "waiting");
    lines.forEach((line) => line.mend());

    const all = ["Hello, Bob", "Hello, Ann", "In a tunnel", "Still there?", "Nearly out"];
    for (const page of [ann, bob]) {
      for (const text of all) await shows(page, text);
      t.same(await texts(page), all);
    }
    const records = await agreement(t, [first, second]);
    t.same(records.map(({ v }) => v.text).sort(), all.toSorted());
    t.equal(await bob.locator("li.mine").count(), 3, "Bob is the same author after the reload");
  });

  t.test("deletes a message, and shows earlier ones when asked", async (t) => {
    const wire = await connect(t, first);
    const author = p256Author();
    const old = (n) => author.record(keyOf(author, 1e12 + n), { name: "Old", text: `old ${n}.` });
    await Promise.all(Array.from({ length: 60 }, (_, n) => wire.put(old(n))));
    await shows(ann, "old 15.");
    await bob.locator("li", { hasText: "Nearly out" }).getByText("Delete").click();
    await shows(ann, "old 14.");
    t.match(await texts(ann), { length: 50, 0: "old 14.", 49: "Still there?" });
    await ann.getByText("Earlier messages").click();
    await shows(ann, "old 0.");
    t.equal((await texts(ann)).length, 64);
  });

  t.test("keeps markup as text", async (t) => {
    const markup = '<img src=x onerror="window.ran=1"><script>window.ran=1</script>';
    await ann.getByLabel("Name").fill("<b>Ann</b>");
    await say(ann, markup);
    await shows(bob, "onerror");
    t.equal((await texts(bob)).at(-1), markup);
    t.equal(await bob.locator("li .name").last().textContent(), "<b>Ann</b>");
    t.equal(await bob.locator("main :is(img, script, b)").count(), 0);
    t.equal(await bob.evaluate(() => window.ran), undefined);
    t.same([...ann.errors, ...bob.errors], []);
  });
});
