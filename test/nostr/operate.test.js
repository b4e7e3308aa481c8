// The operator's means on events: quotas, rates, expiry, the console, metrics, RPC and take-downs.
import t from "tap";
import { answer, command, scrape } from "#support/admin.js";
import { nodeWithClock } from "#support/clock.js";
import { signIn } from "#support/console.js";
import { joined, SECRET } from "#support/mesh.js";
import { Author, CHANGES, newestFirst, NostrWire, now } from "#support/nostr.js";
import { startNostr, TOPIC, valueFilter } from "#support/nostr.js";
import { until } from "#support/wait.js";

t.setTimeout(300_000);
const [alice, bob, carol] = [new Author(), new Author(), new Author()];
const { node, setClock } = await nodeWithClock(t, {
  args: ["--dialect", "nostr", "--topic", TOPIC, "--admin-port", 0],
  env: SECRET,
  config: {
    limits: { authorBytes: 4000 },
    rules: [
      { prefix: "brief/", ttlSeconds: 3600 },
      { prefix: "rare/", writesPerMinute: 1 },
      { prefix: ".profile/", allow: [] },
    ],
  },
});
node.admin = (await node.logs.take(({ msg }) => msg.includes("status page"))).url;
const wire = await NostrWire.open(t, node);
const page = await signIn(node);

t.test("quotas, rates and bans refuse events, and the metrics count them", async (t) => {
  const large = (key, fields) => carol.value(key, "x".repeat(2000), fields);
  t.equal(await wire.publish(large("large", { created_at: 1.7e9 })), "");
  t.equal(await wire.publish(large("large")), "", "a replaced value frees its share");
  t.match(await wire.publish(large("another")), /^blocked: QuotaExceeded: /);
  t.equal(await wire.publish(carol.value("rare/1", 1)), "");
  t.match(await wire.publish(carol.value("rare/2", 1)), /^rate-limited: RateLimited: /);
  t.match(await wire.publish(carol.profile({})), /^blocked: AuthorDenied: /);
  await page("ban", { target: carol.pubkey });
  t.match(await wire.publish(carol.value("banned", 1)), /^blocked: AuthorDenied: .* banned/);

  t.match((await page("refusals")).refusals.at(-1), { key: "another", author: carol.pubkey });
  t.match(await scrape(node), {
    'tooldb_puts_total{result="Verified"}': 3,
    'tooldb_puts_total{result="AuthorDenied"}': 2,
    tooldb_store_records: 2,
  });
});

const older = alice.value("shared", "Alice's", { created_at: 1.7e9 });

async function rpc(method, params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const headers = { "content-type": "application/json" };
  return (await (await fetch(`${node.http}/rpc`, { method: "POST", headers, body })).json()).result;
}

t.test("RPC takes an event, and shows a key's newest record", async (t) => {
  const newer = bob.value("shared", "Bob's");
  for (const record of [newer, older]) t.match(await rpc("put", { record }), { ok: true });
  const view = { k: "shared", a: bob.pubkey, h: newer.id, v: "Bob's" };
  t.match(await rpc("get", { key: "shared" }), view);
  t.match(await rpc("list", { prefix: "sh" }), { records: { length: 1, 0: view } });
});

t.test("a take-down reaches the cluster, and leaves the other authors' values", async (t) => {
  const peer = await startNostr(t, { env: SECRET, args: ["--bootstrap", node.tcp] });
  await joined(peer, node);
  const there = await NostrWire.open(t, peer);
  const holds = (count) => async () => (await there.query(valueFilter("shared"))).length === count;
  await until("the peer to catch up", holds(2));
  await page("remove", { scope: "author", name: bob.pubkey, cluster: true });
  await until("the peer to take it down", holds(1));
  t.strictSame(await there.query(valueFilter("shared")), [older]);
  t.match(await rpc("get", { key: "shared" }), { v: "Alice's" });
});

t.test("each event expires by its own time", async (t) => {
  const dave = new Author();
  const old = { created_at: now() - 3000 };
  const young = [dave.value("brief/value", 2), dave.add("brief/sum", 2)].sort(newestFirst);
  await wire.publishAll([alice.value("brief/value", 1, old), alice.add("brief/sum", 1, old)]);
  await wire.publishAll(young);
  await setClock(1_000_000);
  const sum = { kinds: [CHANGES], "#k": [`${TOPIC}:brief/sum`] };
  t.strictSame(await wire.query(valueFilter("brief/value"), sum), young);
  t.strictSame(await wire.query({ authors: [alice.pubkey] }), [older]);
  t.match((await rpc("get", { key: "brief/sum" })).v, { length: 1, 0: { v: 2 } });

  await node.stop();
  const again = await node.restart({ config: { rules: [{ prefix: "brief/", ttlSeconds: 2000 }] } });
  await until("the sweep", async () => (await answer(again, "status")).store.records === 5);
  t.match(await command(again, "verify"), { code: 0, stderr: /^$/ });
});
