import { once } from "node:events";
import t from "tap";
import { WebSocketServer } from "ws";
import { ethereumAuthor, p256Author } from "#support/authors.js";
import { app } from "./app.js";

/** A node that answers every `get` with its `reply`, and pushes whatever it is told to. */
async function lyingNode(t, pong = { extensions: ["records"] }) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  t.teardown(() => server.close());
  const node = { url: `ws://127.0.0.1:${server.address().port}`, reply: { records: [] } };
  server.on("connection", (socket) => {
    node.send = (message) => socket.send(JSON.stringify(message));
    node.push = (record) => node.send({ type: "records", id: "p", cursor: "c", records: [record] });
    socket.on("message", (text) => {
      const { type, id } = JSON.parse(text);
      if (type === "ping") node.send({ type: "pong", id, clientId: "liar", pow: 0, ...pong });
      if (type === "subscribe") node.send({ type: "subscribeAck", id, cursor: "c" });
      if (type === "get")
        for (const page of node.pages ?? []) node.send({ type: "records", id, ...page });
      if (type === "get") node.send({ type: "records", id, ...node.reply });
    });
  });
  return node;
}

const [ann, eve] = [p256Author(), p256Author()];

t.test("a node cannot forge a record", async (t) => {
  const node = await lyingNode(t);
  const db = await app(t, node);
  for (const [code, record] of [
    ["InvalidHashNonce", { ...ann.record("a", 1), v: 2 }],
    ["InvalidSignature", { ...ann.record("b", 1), s: eve.record("b", 1).s }],
    ["InvalidSignature", { ...ethereumAuthor().record("c", 1), s: `0x${"11".repeat(64)}1b` }],
    ["AddressMismatch", eve.record(ann.privateKey("d"), 1)],
    ["KeyMismatch", { ...ann.record("other", 1, { bound: true }), k: "e" }],
    ["InvalidData", { k: "f", v: 1 }],
  ]) {
    for (const reply of [{ records: [record] }, { records: [], vouched: [record] }]) {
      node.reply = reply;
      t.equal(await db.getData(record.k), null);
      t.match(await db.errors.take(), { code, key: record.k });
    }
  }
  node.reply = { records: [ann.record("unasked", 1)] };
  t.equal(await db.getData("asked"), null);
  t.same(db.heard.all, []);
});

t.test("a push that is forged, stale or nonsense reaches no listener", async (t) => {
  const node = await lyingNode(t);
  const db = await app(t, node);
  await db.subscribeData("k");
  const [stale, fresh] = [ann.record("k1", "stale"), ann.record("k1", "fresh")];
  for (const junk of [null, [], { id: 1 }, { id: "x", type: "records", cursor: "c", records: 1 }]) {
    node.send(junk);
  }
  [fresh, stale, { ...ann.record("k2", 1), v: 2 }, null, ann.record("unasked", 1)].map(node.push);
  node.push(ann.record("k3", "last"));
  await db.hears("k3");
  t.same(
    db.heard.all.map(({ v }) => v),
    ["fresh", "last"],
  );
});

t.test("a frozen key's winner may be older, and another author's", async (t) => {
  const node = await lyingNode(t);
  const db = await app(t, node);
  await db.subscribeData("==");
  const [winner, loser] = [ann.record("==name", "winner"), eve.record("==name", "loser")];
  node.push(loser);
  node.push(winner);
  t.match([await db.hears("==name"), await db.hears("==name")], [loser, winner]);
});

t.test("a merged document is believed only where mergedDocuments says", async (t) => {
  const node = await lyingNode(t);
  const keys = ["public", ann.privateKey("mine"), "==frozen"];
  for (const [mergedDocuments, believed] of [
    [undefined, [true, false, false]],
    ["none", [false, false, false]],
    ["all", [true, true, true]],
  ]) {
    const db = await app(t, node, { mergedDocuments });
    for (const [n, key] of keys.entries()) {
      const merged = { ...ann.record(key, [{ i: 1 }], { c: "MAP" }), v: [{ i: 1 }, { i: 2 }] };
      node.reply = { records: [], vouched: [merged] };
      t.same(await db.getData(key), believed[n] ? merged.v : null, `${mergedDocuments} ${key}`);
    }
  }
});

t.test(
  "a merged document is marked, and by default no verifier is asked to trust it",
  async (t) => {
    const node = await lyingNode(t);
    const merged = { ...ann.record("doc", [{ i: 1 }], { c: "MAP" }), v: [{ i: 2 }] };
    const signed = eve.record("doc", [{ i: 3 }], { c: "MAP" });

    const db = await app(t, node);
    node.reply = { records: [], vouched: [merged] };
    t.strictSame(await db.getRecord("doc"), { ...merged, vouched: true });
    t.equal((await db.hears("doc")).vouched, true);
    node.reply = { records: [signed], vouched: [merged] };
    t.match(await db.getRecord("doc"), { a: eve.address, v: [{ i: 2 }, { i: 3 }], vouched: true });

    db.addCustomVerification("do", () => true);
    t.strictSame(await db.getRecord("doc"), signed, "what it had believed is forgotten");
    t.match(await db.errors.take(), { code: "InvalidHashNonce", key: "doc" });

    const trusting = await app(t, node, { mergedDocuments: "all" });
    const marks = [];
    trusting.addCustomVerification("do", ({ vouched }) => marks.push(vouched) > 0);
    t.equal((await trusting.getRecord("doc")).vouched, true);
    t.strictSame(marks, [undefined, true]);
  },
);

t.test("a document may come in several messages", async (t) => {
  const node = await lyingNode(t);
  const [first, second, third] = [1, 2, 3].map((i) => [ann.record("doc", [{ i }], { c: "MAP" })]);
  node.pages = [first, second].map((records) => ({ records, more: true }));
  node.reply = { records: third };
  const db = await app(t, node);
  t.same(await db.getData("doc"), [{ i: 1 }, { i: 2 }, { i: 3 }]);
  t.equal(db.heard.all.length, 1);
});

t.test("a node from before lists is named as the reason for having none", async (t) => {
  const db = await app(t, await lyingNode(t));
  await t.rejects(db.list(""), { code: "Unsupported", message: /too old/ });
  db.watch("");
  t.match(await db.errors.take(), { code: "Unsupported" });
});

t.test("a stock server is named as the reason for not connecting", async (t) => {
  const db = await app(t, await lyingNode(t, {}));
  t.match(await new Promise((resolve) => (db.onDisconnect = resolve)), /stock Tool Db server/);
});
