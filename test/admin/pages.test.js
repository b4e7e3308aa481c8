import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { answer, request, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { launchBrowser, needsChromium } from "#support/browser.js";
import { cli, startNode } from "#support/daemon.js";
import { startPeer } from "#support/mesh.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;

const ann = p256Author();
const MARKUP = `<img src=x onerror="document.title='run'"><script>document.title='run'</script>`;

/** Opens a page, and notes where it sends requests and what it complains of. */
async function open(t, url) {
  const page = await (await launchBrowser(t)).newPage();
  const seen = { origins: new Set(), complaints: [] };
  page.on("request", (sent) => seen.origins.add(new URL(sent.url()).origin));
  page.on("pageerror", (error) => seen.complaints.push(error.message));
  page.on("console", (line) => line.type() === "error" && seen.complaints.push(line.text()));
  await page.goto(url);
  return { page, seen };
}

const shows = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();

t.test("the status page follows the node as it works", needsChromium, async (t) => {
  const node = await startWatched(t);
  const { page, seen } = await open(t, node.admin);
  await shows(page, "#health", "Healthy");
  await shows(page, "#node", node.peerId);
  await shows(page, "#no-keys", "no records yet");
  await shows(page, "#refusals .empty", "No put has been refused");

  const client = await connect(t, node);
  await client.subscribe("a");
  for (const key of ["a1", "a2", "a3"]) await client.put(ann.record(key, 1));
  const { message } = await client.put({ ...ann.record("forged", 1), v: 2 });
  await shows(page, "#figures div", /^Puts accepted31 refused$/);
  await shows(page, "#figures div", /^Clients11 subscription$/);
  t.same((await page.locator("#refusals td").allTextContents()).slice(1), [
    "InvalidHashNonce",
    "forged",
    message,
    "client 127.0.0.1",
  ]);

  await shows(page, "#chart-connections .legend", "1 open");
  for (const chart of ["puts .line.good", "puts .line.bad", "deliveries .line"]) {
    await page.waitForFunction(
      (line) => document.querySelector(line)?.getBBox().height > 0,
      `#chart-${chart}`,
    );
  }
  t.same(seen, { origins: new Set([node.admin]), complaints: [] });

  await node.stop();
  await shows(page, "#health", "Not answering");
  await node.restart({ args: ["--admin-port", new URL(node.admin).port] });
  await shows(page, "#health", "Healthy");
});

t.test("the status page lists peers and bans", needsChromium, async (t) => {
  const node = await startWatched(t);
  const { page, seen } = await open(t, node.admin);
  await shows(page, "#health", "Healthy");
  t.ok(await page.isVisible("#peers .empty"));

  const peer = await startPeer(t, [node]);
  await (await connect(t, peer)).put(ann.record("a", 1));
  await shows(page, "#peers tr", new RegExp(`^${peer.peerId}/ip4/127.0.0.1/.*in sync$`));
  await shows(page, "#figures div", /^Peers11 in sync$/);
  await shows(page, "#mesh", "1 new record");

  await answer(node, "peers", "ban", peer.peerId);
  await shows(page, "#mesh", `Banned${peer.peerId}`);
  await shows(page, "#peers .empty", "No other node");
  t.same(seen.complaints, []);
});

t.test("the status page warns of what is silently wrong", needsChromium, async (t) => {
  const secret = (word) => ({ env: { TOOLDB_CLUSTER_SECRET: word.repeat(8) } });
  const node = await startWatched(t, secret("one"));
  const [{ page }, peer] = await Promise.all([
    open(t, node.admin),
    startPeer(t, [node], secret("two")),
  ]);
  await shows(page, "#warnings p", peer.peerId);
  t.match(await page.textContent("#warnings"), /secret/);
});

t.test("the key browser searches, pages, and shows markup as text", needsChromium, async (t) => {
  const node = await startWatched(t);
  const client = await connect(t, node);
  const keys = Array.from({ length: 60 }, (_, n) => `item-${100 + n}`);
  await Promise.all(keys.map((key) => client.put(ann.record(key, key))));
  await client.put(ann.record(MARKUP, { [MARKUP]: MARKUP }));
  await client.put(ann.record("large", "x".repeat(500_000)));
  await client.put(ann.record("turned\u202eround", undefined));
  await client.put({ k: MARKUP });
  const { page, seen } = await open(t, node.admin);
  const listed = () => page.locator("#keys button").allTextContents();
  const choose = async (prefix, shown) => {
    await page.fill("#prefix", prefix);
    await page.locator("#keys li:only-child button", { hasText: shown }).click();
    await shows(page, "#record-facts", shown);
    return page.textContent("#value");
  };

  t.same(JSON.parse(await choose("<", MARKUP)), { [MARKUP]: MARKUP });
  await shows(page, "#record-facts", ann.address);
  await shows(page, "#refusals td", MARKUP);
  t.equal(await page.locator("main img, main script").count(), 0);
  t.equal(await page.title(), "tooldb-node status");
  t.match(await choose("la", "large"), /^"x{99999}\n… \(cut here\)$/);
  t.equal(await choose("tu", "turned\\u202eround"), "(no value)");

  await page.fill("#prefix", "item-");
  await shows(page, "#keys button", keys[49]);
  t.same(await listed(), keys.slice(0, 50));
  await page.click("#more");
  await shows(page, "#keys button", keys[59]);
  t.same(await listed(), keys);
  t.notOk(await page.isVisible("#more"));

  await page.fill("#prefix", "nothing");
  await page.press("#prefix", "Enter");
  await shows(page, "#no-keys", "No key starts with that");
  t.same(seen.complaints, []);

  await page.setViewportSize({ width: 360, height: 700 });
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, "it fits a phone");
});

t.test("the landing page tells a browser how to connect", needsChromium, async (t) => {
  const node = await startNode(t, { args: ["--topic", MARKUP, "--pow", 2] });
  const origin = `http://db.test:${node.port}`;
  const { page, seen } = await open(t, origin);
  t.equal(await page.textContent("#url"), `ws://db.test:${node.port}`);
  t.equal(await page.textContent("#topic"), MARKUP);
  const text = await page.textContent("main");
  for (const fact of [node.peerId, node.tcp, "2 leading zeros"]) t.match(text, fact);
  t.same(seen, { origins: new Set([origin]), complaints: [] });
});

t.test("the landing page's examples run as they are shown", needsChromium, async (t) => {
  const node = await startNode(t, { args: ["--topic", "a topic", "--pow", 1] });
  const { page } = await open(t, node.http);
  const [program, command] = await page.locator("pre").allTextContents();
  const args = ["--input-type=module", "--eval", `${program}\nawait db.close();`];
  await promisify(execFile)(process.execPath, args, { cwd: import.meta.dirname });
  t.has(await cli(command.split(" ").slice(1)), { code: 0, stdout: '"hello"\n' });
});

t.test("the landing page needs no script, and repeats no markup from a header", async (t) => {
  const node = await startNode(t);
  const page = async (headers) => (await request(node.http, { headers })).body;
  t.match(await page({}), `>${node.url}<`);
  t.match(await page({ host: "db.test", "x-forwarded-proto": "https" }), ">wss://db.test<");
  t.match(await page({ host: "<script>" }), `>${node.url}<`);
  t.match(await page({ host: `a"'&.test` }), ">ws://a&#34;&#39;&#38;.test<");
  t.notMatch(await page({}), node.repo);
});
