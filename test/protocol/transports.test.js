// One suite for every door. All share a node, so each keeps to keys of its own.
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { libp2pPeer } from "#support/libp2p.js";
import { connect, TRANSPORTS } from "#support/wire.js";
import t from "tap";

const ann = p256Author();
const bob = p256Author();

function plugin(db) {
  db.addServerFunction("sum", (numbers) => numbers.reduce((sum, each) => sum + each));
  db.addServerFunction("write", ([key, value]) => db.putData(key, value).then(() => true));
}

const MALFORMED = [
  ...["", " ", "{", "null", "7", '"ping"', "[]", "{}", "\0", "[".repeat(100_000)],
  ...[
    { type: "get", key: "k" },
    { type: "get", key: "k", id: 7 },
    { type: "get", key: "k", id: "x".repeat(257) },
    { id: "bad" },
    { id: "bad", type: ["get"] },
    { id: "bad", type: "ping", peer: "me" },
    { id: "bad", type: "ping", extensions: "records" },
    { id: "bad", type: "get" },
    { id: "bad", type: "crdtGet", key: {} },
    { id: "bad", type: "subscribe", key: null },
    { id: "bad", type: "unsubscribe", key: 1 },
    { id: "bad", type: "query", key: "", limit: 0 },
    { id: "bad", type: "query", key: "", after: 1 },
    { id: "bad", type: "backlog", key: "", since: 1 },
    { id: "bad", type: "function", function: {} },
  ].map((message) => JSON.stringify(message)),
];

t.test("the protocol", async (t) => {
  const node = await startNode(t, { plugin, args: ["--topic", "tests"] });
  for (const transport of TRANSPORTS) {
    await t.test(`over ${transport}`, (t) => suite(t, node, transport));
  }
});

async function suite(t, node, transport) {
  const libp2p = transport === "websocket" ? {} : { peer: await libp2pPeer(t) };
  const open = (t, ping) => connect(t, node, { transport, ping, ...libp2p });
  const key = (name) => `${transport}/${name}`;
  const wire = await open(t);
  const bystander = await connect(t, node);
  const settled = (client) => client.request({ type: "query", key: "none" });
  const pushes = (client) => client.messages.all.filter(({ type }) => type === "put");

  await t.test("a ping of the node's topic gets a pong", async (t) => {
    const { pong } = await open(t, { peer: { topic: "tests" }, clientId: "me", isServer: false });
    t.match(pong, { type: "pong", clientId: /^.{20}$/, isServer: true });
    t.match(pong.servers, [{ topic: "tests", host: "127.0.0.1", port: node.port }]);
  });

  await t.test("another topic closes the connection, with the reason", async (t) => {
    const stranger = await open(t, false);
    stranger.send({ type: "ping", peer: { topic: "other" } });
    t.match(await stranger.next(), { type: "error", result: "WrongTopic", message: "tests" });
    const closed = await stranger.closed;
    if (transport === "websocket") t.match(closed, { code: 1008, reason: /^WrongTopic/ });
  });

  await t.test("a put is acknowledged and can be read, even before a ping", async (t) => {
    const hasty = await open(t, false);
    const data = ann.record(key("plain"), { text: "é😀" });
    const ack = await hasty.request({ type: "put", id: "p", data });
    t.strictSame(ack, { type: "putAck", id: "p", to: [], ok: true, result: "Verified" });
    const reply = await hasty.request({ type: "get", id: "g", key: data.k });
    t.strictSame(reply, { type: "put", id: "g", to: [], data });
  });

  await t.test("a put of anything else is refused with a code and a message", async (t) => {
    for (const data of [undefined, null, 1, "text", [], {}]) {
      t.match(await wire.put(data), { ok: false, result: "InvalidData", message: /\w/ });
    }
  });

  await t.test("a large record crosses in both directions", async (t) => {
    const record = ann.record(key("large"), "é".repeat(450_000));
    t.equal(await wire.result(record), "Verified");
    t.ok((await wire.get(record.k)).v === record.v);
  });

  await t.test("a read sees the puts that were sent before it", async (t) => {
    const data = ann.record(key("own/1"), 1);
    wire.send({ type: "put", data });
    const [got, listed] = await Promise.all([
      wire.request({ type: "get", key: data.k }),
      wire.request({ type: "query", key: key("own/") }),
    ]);
    t.strictSame([got.data, listed.keys], [data, [data.k]]);
  });

  await t.test("a miss is silence", async (t) => {
    const reader = await open(t, false);
    for (const missing of [key("missing"), "", "\ud800", "k".repeat(5000)]) {
      for (const type of ["get", "crdtGet"]) reader.send({ type, key: missing });
    }
    const marker = await settled(reader);
    t.strictSame(reader.messages.all, [marker]);
  });

  await t.test("crdtPut merges, and crdtGet gives the merged view", async (t) => {
    await wire.put(ann.record(key("doc"), [{ i: 1 }], { c: "COUNTER" }));
    const newest = bob.record(key("doc"), [{ i: 2 }], { c: "COUNTER" });
    await wire.put(newest);
    const data = { ...newest, v: [{ i: 1 }, { i: 2 }] };
    const reply = await wire.request({ type: "crdtGet", id: "c", key: key("doc") });
    t.strictSame(reply, { type: "crdtPut", id: "c", to: [], data });
    t.equal(await wire.result(data), "Duplicate", "an echo of the view is no fault");
    t.equal(await wire.result({ ...data, t: data.t + 1 }), "Duplicate", "nor of a late push");
    t.equal(await wire.result({ ...data, v: [{ i: 3 }] }), "InvalidHashNonce");
  });

  await t.test("a query lists a prefix in byte order, page by page", async (t) => {
    const keys = ["", "\0", "../a", "a", "a\0", "é", "\uffff", "😀"].map((end) => key(`q/${end}`));
    await Promise.all([...keys, key("q"), key("q0")].map((k) => wire.put(ann.record(k, 1))));
    const page = (after, limit) => wire.request({ type: "query", key: key("q/"), after, limit });
    t.hasStrict(await page(), { type: "queryAck", keys, more: undefined });
    t.hasStrict(await page(null, 4), { keys: keys.slice(0, 4), more: true });
    t.hasStrict(await page(keys[3], 4), { keys: keys.slice(4), more: undefined });
    t.strictSame(await wire.keys(key("nothing")), []);
  });

  await t.test("a subscription gives the exact key, then updates from every door", async (t) => {
    const [exact, below] = [ann.record(key("room"), 0), ann.record(key("room/old"), 0)];
    await Promise.all([wire.put(exact), wire.put(below)]);
    const subscriber = await open(t);
    t.strictSame((await subscriber.request({ type: "subscribe", key: exact.k })).data, exact);
    await subscriber.subscribe(key("room/"));

    for (const door of TRANSPORTS) {
      const writer = await connect(t, node, { transport: door });
      await writer.put(ann.record(key("room/new"), door));
      await writer.put(ann.record(key("roo"), "outside"));
    }
    await wire.request({ type: "function", function: "write", args: [exact.k, "plugin"] });
    await subscriber.put(bob.record(key("room/own"), "own"));
    await subscriber.pushed(key("room/own"));
    const received = pushes(subscriber);
    t.strictSame(
      received.map(({ data }) => data.v),
      [0, ...TRANSPORTS, "plugin", "own"],
    );
    t.equal(new Set(received.map(({ id }) => id)).size, received.length, "each with its own id");
  });

  await t.test("a burst to one key arrives whole and in order", async (t) => {
    const subscriber = await open(t);
    await subscriber.subscribe(key("burst"));
    const records = Array.from({ length: 300 }, (_, v) => ann.record(key("burst"), v));
    await Promise.all(records.map((record) => wire.put(record)));
    await subscriber.next(({ data }) => data?.v === 299);
    t.equal(JSON.stringify(pushes(subscriber).map(({ data }) => data)), JSON.stringify(records));
  });

  await t.test("only news is pushed, and only until unsubscribe", async (t) => {
    const subscriber = await open(t);
    await subscriber.subscribe(key("news"));
    const [old, latest] = [ann.record(key("news"), "old"), ann.record(key("news"), "latest")];
    for (const record of [latest, latest, old, { ...latest, v: "forged" }]) await wire.put(record);
    subscriber.send({ type: "unsubscribe", key: key("news") });
    await settled(subscriber);
    await wire.put(ann.record(key("news"), "unheard"));
    await settled(subscriber);
    t.strictSame(
      pushes(subscriber).map(({ data }) => data),
      [latest],
    );
  });

  await t.test("two connections with one clientId share nothing", async (t) => {
    const [first, second] = [await open(t, { clientId: "a" }), await open(t, { clientId: "a" })];
    await first.subscribe(key("twins"));
    second.send({ type: "unsubscribe", key: key("twins") });
    await second.put(ann.record(key("twins"), 1));
    t.equal((await first.pushed(key("twins"))).v, 1);
    await settled(second);
    t.strictSame(pushes(second), []);
  });

  await t.test("a function answers OK, ERR or NOT_FOUND", async (t) => {
    const call = (name, args) => wire.request({ type: "function", function: name, args });
    t.match(await call("sum", [1, 2]), { type: "functionReturn", code: "OK", return: 3 });
    t.match(await call("sum", 1), { code: "ERR", return: /^TypeError: / });
    for (const name of ["other", "constructor", "__proto__"]) {
      t.match(await call(name), { code: "NOT_FOUND", return: "Function not found" });
    }
  });

  await t.test("with the records extension, reads are signed and misses are told", async (t) => {
    const parts = [ann, bob].map((who, i) => who.record(key("signed"), [{ i }], { c: "MAP" }));
    for (const part of parts) await wire.put(part);
    const client = await open(t, { extensions: ["records"] });
    const get = async (name) => (await client.request({ type: "get", key: key(name) })).records;
    t.strictSame(await get("signed"), parts);
    t.strictSame(await get("missing"), []);
  });

  await t.test("a backlog gives what was stored since a cursor", async (t) => {
    const client = await open(t, { extensions: ["records"] });
    const [before, pushed, missed] = [1, 2, 3].map((n) => ann.record(key(`log/${n}`), n));
    await wire.put(before);
    const ack = await client.request({ type: "subscribe", key: key("log/") });
    await wire.put(pushed);
    const push = await client.next(({ type }) => type === "records");
    await wire.put(missed);
    const since = async (cursor) =>
      (await client.request({ type: "backlog", key: key("log/"), since: cursor })).records;
    t.strictSame(push.records, [pushed]);
    t.strictSame(await since(push.cursor), [missed]);
    t.strictSame(await since(ack.cursor), [pushed, missed]);
    t.strictSame(await since("another-node:9"), [before, pushed, missed]);
  });

  await t.test("a malformed message gets an error under a fresh id", async (t) => {
    const client = await open(t);
    for (const text of MALFORMED) {
      client.sendText(text);
      const { id, type, result, re } = await client.next();
      const expected = ["error", "InvalidData", text.includes('"bad"') ? "bad" : undefined];
      t.strictSame([type, result, re, id === "bad"], [...expected, false], text.slice(0, 60));
    }
    t.equal(await client.result(ann.record(key("after"), 1)), "Verified");
  });

  await t.test("a message that asks nothing is ignored", async (t) => {
    const client = await open(t, false);
    for (const type of ["pong", "queryAck", "putAck", "new", "__proto__"]) client.send({ type });
    const marker = await settled(client);
    t.strictSame(client.messages.all, [marker]);
  });

  await t.test("bottomless nesting is refused", async (t) => {
    const deep = "[".repeat(100_000) + "]".repeat(100_000);
    const ask = (message) => {
      wire.sendText(JSON.stringify({ ...message, id: "deep" }).replace('"DEEP"', deep));
      return wire.next(({ id }) => id === "deep");
    };
    const data = ann.record(key("deep"), "DEEP");
    t.match(await ask({ type: "put", data }), { result: "TooLarge" });
    t.match(await ask({ type: "function", function: "sum", args: "DEEP" }), { code: "ERR" });
    t.match(await ask({ type: "ping", to: "DEEP" }), { type: "pong" });
  });

  await t.test("broken framing costs that connection alone", async (t) => {
    await bystander.subscribe(key("calm"));
    const client = await open(t);
    if (client.socket) client.socket.send(Buffer.of(0xff), { binary: false });
    else client.stream.send(Buffer.alloc(8, 0xff));
    const { code } = await client.closed;
    if (client.socket) t.equal(code, 1007);
    t.equal(await wire.result(ann.record(key("calm"), 1)), "Verified");
    t.equal((await bystander.pushed(key("calm"))).v, 1);
  });

  await t.test("every reply had an empty to, and nothing was a fault", async (t) => {
    t.ok(wire.messages.all.every(({ to }) => to.length === 0));
    t.strictSame(
      node.logs.all.filter(({ level }) => level >= 50),
      [],
    );
  });
}
