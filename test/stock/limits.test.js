// A stock client cannot page, hears no error, and never comes back once it is closed.
import t from "tap";
import { request, scrape, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { putAll, times } from "#support/limits.js";
import { acknowledged, BareAdapter, stockClient, watch } from "#support/stock.js";
import { connectRtc } from "#support/swarm.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const MiB = 1024 * 1024;
const limits = {
  queryKeys: 10,
  subscriptions: 2,
  totalSubscriptions: 150,
  oversizedBytes: 2 * MiB,
};
const origins = ["https://app.example"];
const node = await startWatched(t, {
  config: { webrtcPort: 0, askClients: false, origins, limits },
});
const writer = await connect(t, node);
const cuts = async (cut) => (await scrape(node))[`tooldb_cuts_total{cut="${cut}"}`];
const app = (t) => stockClient(t, node, { networkAdapter: BareAdapter });

t.test("a put of 1.2 MB is refused, and the session goes on", async (t) => {
  const db = await app(t);
  const refused = await acknowledged(db, db.putData("photo", "x".repeat(1_200_000)));
  t.has(refused, { ok: false, result: "TooLarge" });
  t.has(await node.logs.take(({ msg }) => msg === "put refused"), { key: "photo" });
  t.has(await acknowledged(db, db.putData("caption", "short")), { result: "Verified" });

  const wire = await connect(t, node);
  const call = { type: "function", id: "call", function: "f", args: "x".repeat(1_200_000) };
  t.has(await wire.request(call), { re: "call", result: "TooLarge" });
  wire.send({ type: "put", data: ann.record("film", "x".repeat(2 * MiB)) });
  t.equal((await wire.closed).code, 1009, "up to a hard limit");
});

t.test("it gets fifty pages of keys at once, and a cut is told to the operator", async (t) => {
  const keys = [...times(500, (n) => `list-a${1000 + n}`), "list-b"];
  await putAll(
    writer,
    keys.map((key) => ann.record(key, 1)),
  );
  const list = (key) => writer.request({ type: "query", key });
  t.strictSame((await list("list-a")).more, undefined);
  t.equal(await cuts("keys"), 0);
  const replies = await Promise.all(times(3, () => list("list-")));
  for (const reply of replies) t.has(reply, { keys: keys.slice(0, 500), more: true });
  t.equal(await cuts("keys"), 3);
  t.match(await node.logs.take(({ cut }) => cut === "keys"), {
    reason: 'first 500 keys under "list-"',
  });

  const db = await app(t);
  t.same(await db.queryKeys("list-a", false, 3000), keys.slice(0, 500));
});

t.test("a data channel gets as many keys as fit", async (t) => {
  await putAll(
    writer,
    times(300, (n) => ann.record(`long-${n}`.padEnd(1000, "x"), 1)),
  );
  const { keys, more } = await (await connectRtc(t, node)).request({ type: "query", key: "long-" });
  t.same([keys.length, more], [259, true]);
});

t.test("it has fifty times the subscriptions, while the node has room", async (t) => {
  const db = await app(t);
  for (let n = 1; n < 100; n++) await db.subscribeData(`room-${n}`);
  const heard = await watch(db, "the-last");
  await writer.put(ann.record("the-last", "heard"));
  t.has(await heard.take(), { v: "heard" });
  await watch(db, "one-too-many");
  t.equal(await cuts("subscription"), 1);

  const second = await connect(t, node);
  for (let n = 0; n < 53; n++) await second.subscribe(`room-${n}`);
  t.equal(await cuts("subscription"), 4);
});

t.test("GET /api/KEY gives the record", async (t) => {
  const api = async (path, headers) => {
    const reply = await request(node.http, { path: `/api/${path}`, headers });
    return { ...reply, json: reply.status === 403 ? null : JSON.parse(reply.body) };
  };
  for (const key of [ann.privateKey("name"), "==é ?#%", "a/../b", ".."]) {
    const record = ann.record(key, { key });
    await writer.put(record);
    t.same((await api(encodeURIComponent(key))).json, record);
  }
  t.has(await api("a/../b?fresh=1"), { status: 200, json: { k: "a/../b" } });
  t.has(await api("nothing"), { status: 404, json: { msg: "not found" } });
  t.has(await api("x".repeat(5000)), { status: 404 });
  t.has(await api("%zz"), { status: 400 });
  t.has(await api("..", { origin: origins[0] }), {
    headers: { "access-control-allow-origin": origins[0] },
  });
  t.has(await api("..", { origin: "https://other.example" }), { status: 403 });
});
