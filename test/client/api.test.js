import t from "tap";
import { ToolDb } from "tooldb-node/client";
import { ToolDb as Libp2pToolDb } from "tooldb-node/client/libp2p";
import { ethereumAuthor, p256Author, sha256 } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { libp2pPeer } from "#support/libp2p.js";
import { connect } from "#support/wire.js";
import { app, observe } from "./app.js";
import { stock } from "./stock-app.js";

const config = {
  pow: 1,
  limits: { queryKeys: 5, recordBytes: 10_000 },
  rules: [
    { prefix: "closed-", allow: [] },
    { prefix: "hard-", pow: 3 },
    { prefix: "harder-", pow: 7 },
  ],
};

function plugin(db) {
  db.addServerFunction("sum", ([a, b]) => a + b);
  db.addServerFunction("fail", () => Promise.reject(new Error("no")));
}

t.test("the client", async (t) => {
  const node = await startNode(t, { config, plugin });
  const wire = await connect(t, node);
  const write = (k, v, { author = p256Author(), ...options } = {}) =>
    wire.put(author.record(k, v, { pow: 1, ...options }));

  t.test("has a put on the node when it resolves, bound to its key", async (t) => {
    const db = await app(t, node);
    const { data } = await db.putData("greeting", { text: "héllo" });
    t.same(await wire.get("greeting"), data);
    t.equal(data.n.split(":")[0], `k${sha256('["greeting",null]').slice(0, 32)}`);
    t.equal(await wire.result({ ...data, k: "elsewhere" }), "KeyMismatch");
  });

  t.test("reads falsy values, both kinds of author, and a miss without waiting", async (t) => {
    const db = await app(t, node, { requestMs: 2 ** 31 - 1 });
    for (const value of [0, false, ""]) {
      await db.putData("falsy", value);
      t.equal(await db.getData("falsy"), value);
    }
    await write("ether", 1, { author: ethereumAuthor() });
    t.equal(await db.getData("ether"), 1);
    t.equal(await db.getData("nothing"), null);
  });

  t.test("keeps its writes to a key in order, and reads them at once", async (t) => {
    const db = await app(t, node);
    const puts = Array.from({ length: 100 }, (_, n) => db.putData("count", n));
    t.equal(await db.getData("count"), 99);
    const times = (await Promise.all(puts)).map(({ data }) => data.t);
    t.ok(times.every((time, n) => n === 0 || time > times[n - 1]));
    t.match(await wire.get("count"), { v: 99 });
  });

  t.test("overwrites what it read from an author whose clock is ahead", async (t) => {
    const db = await app(t, node);
    await write("ahead", "theirs", { t: Date.now() + 25_000 });
    await db.getData("ahead");
    await db.putData("ahead", "ours");
    t.match(await wire.get("ahead"), { v: "ours" });
  });

  t.test("does the work that a rule asks for, up to maxPow", async (t) => {
    const db = await app(t, node);
    t.match((await db.putData("hard-1", 1)).data.h, /^000/);
    await t.rejects(db.putData("harder-1", 1), { code: "NoProofOfWork" });
  });

  t.test("rejects with the refusal's code, and goes on", async (t) => {
    const db = await app(t, node);
    await write("==taken", 1);
    for (const [key, value, code] of [
      ["closed-door", 1, "AuthorDenied"],
      ["==taken", 2, "CantOverwrite"],
      ["big", "x".repeat(10_000), "TooLarge"],
      ["huge", "x".repeat(100_000), "TooLarge"],
      ["a.b", 1, "InvalidData"],
      ["", 1, "InvalidData"],
      ["bigint", 1n, "InvalidData"],
    ]) {
      await t.rejects(db.putData(key, value), { name: "ToolDbError", code, key });
    }
    t.equal(await db.getData("closed-door"), null);
    t.same(db.heard.all, []);
  });

  t.test("writes, reads and lists its private namespace", async (t) => {
    const db = await app(t, node);
    await db.putData("profile", "mine", true);
    const key = `:${db.userAccount.getAddress()}.profile`;
    t.equal(db.getUserNamespacedKey("profile"), key);
    t.equal(await db.getData("profile", true), "mine");
    t.same(await db.queryKeys("", true), [key]);
    t.equal(await (await app(t, node)).getData(key), "mine");
  });

  t.test("lists and loads a prefix of several pages", async (t) => {
    const keys = Array.from({ length: 17 }, (_, n) => `page-${n + 10}`);
    await Promise.all(keys.map((key) => write(key, 1)));
    const db = await app(t, node);
    t.same(await db.queryKeys("page-"), keys);
    await db.subscribeData("page-", false, { existing: true });
    t.same(db.heard.all.map(({ k }) => k).sort(), keys);
  });

  t.test("hears each new record under a prefix once, until it unsubscribes", async (t) => {
    await write("room-old", 0);
    const db = await app(t, node);
    await Promise.all(["room-", "room-a", "end"].map((prefix) => db.subscribeData(prefix)));
    await write("room-a", 1);
    await db.putData("room-own", 2);
    await db.unsubscribeData("room-");
    await write("room-late", 3);
    await write("end", 4);
    await db.hears("end");
    t.same(
      db.heard.all.map(({ v }) => v),
      [1, 2, 4],
    );
  });

  t.test("survives a listener that throws, and forgets one that is removed", async (t) => {
    const db = await app(t, node);
    const id = db.addKeyListener("loud", () => Promise.reject(new Error("mine")));
    await db.putData("loud", 1);
    t.match(await db.errors.take(), { message: "mine" });
    db.removeKeyListener(id);
    await db.putData("loud", 2);
    await db.heard.take(({ v }) => v === 2);
    t.equal(db.errors.all.length, 1);
  });

  t.test("asks its verifiers about what it writes and what it gets", async (t) => {
    const db = await app(t, node);
    const id = db.addCustomVerification("rising", async ({ v }, previous = 0) => v > previous);
    await db.subscribeData("rising");
    await db.putData("rising", 5);
    await t.rejects(db.putData("rising", 4), { code: "CustomVerificationFailed" });
    await write("rising", 3, { t: Date.now() + 1000 });
    await write("rising", 6, { t: Date.now() + 2000 });
    await db.heard.take(({ v }) => v === 6);
    t.same(
      db.heard.all.map(({ v }) => v),
      [5, 6],
    );
    db.removeCustomVerification(id);
    await t.resolves(db.putData("rising", 1));
  });

  t.test("lets a verifier read another key", async (t) => {
    const db = await app(t, node);
    db.addCustomVerification("feed-", async ({ a }) => (await db.getData(`:${a}.card`)) !== null);
    await db.subscribeData("feed-");
    const author = p256Author();
    await write(author.privateKey("card"), 1, { author });
    await write("feed-stranger", 1);
    await write("feed-member", 1, { author });
    await db.hears("feed-member");
    t.notOk(db.heard.all.some(({ k }) => k === "feed-stranger"));
  });

  t.test("calls functions, and tells an id listener of a reply", async (t) => {
    const db = await app(t, node);
    t.same(await db.doFunction("sum", [1, 2]), { code: "OK", return: 3 });
    t.same(await db.doFunction("fail"), { code: "ERR", return: "Error: no" });
    t.match(await db.doFunction("none"), { code: "NOT_FOUND" });
    const reply = new Promise((resolve) => db.addIdListener("mine", resolve));
    t.ok(db.sendMessage({ type: "query", id: "mine", to: [], key: "none" }));
    t.match(await reply, { type: "queryAck", id: "mine" });
  });

  t.test("merges stock's CRDT objects from two authors, and doubles nothing", async (t) => {
    const [ann, bob] = [await app(t, node), await app(t, node)];
    await ann.subscribeData("list");
    const lists = [new stock.ListCrdt("ann"), new stock.ListCrdt("bob")];
    const counters = [new stock.CounterCrdt("ann"), new stock.CounterCrdt("bob")];
    for (const [n, db] of [ann, bob].entries()) {
      lists[n].PUSH({ n });
      counters[n].ADD(n + 1);
      await db.putCrdt("list", lists[n]);
      await db.putCrdt("counter", counters[n]);
    }
    await ann.heard.take(({ k, v }) => k === "list" && v.length === 2);
    await ann.getCrdt("list", lists[0]);
    await ann.getCrdt("list", lists[0]);
    t.same(lists[0].value.map(({ n }) => n).sort(), [0, 1]);
    await bob.getCrdt("counter", counters[1]);
    t.equal(counters[1].value, 3);
    await t.rejects(bob.getCrdt("list", new stock.MapCrdt("bob")), { code: "InvalidData" });
  });

  t.test("finishes its last write when it closes, and then refuses", async (t) => {
    const db = await app(t, node);
    await db.getData("last");
    await Promise.all([db.putData("last", "word"), db.close()]);
    t.match(await wire.get("last"), { v: "word" });
    await t.rejects(db.getData("last"), { code: "Closed" });
  });

  for (const transport of ["tcp", "ws"]) {
    t.test(`runs over libp2p on ${transport}, and leaves the app's node running`, async (t) => {
      const libp2p = await libp2pPeer(t);
      const db = await observe(t, new Libp2pToolDb({ libp2p, peers: [node[transport]] }));
      await db.subscribeData(`${transport}-`);
      await write(`${transport}-in`, 1);
      await db.hears(`${transport}-in`);
      await db.putData(`${transport}-out`, 2);
      t.match(await wire.get(`${transport}-out`), { v: 2 });
      await db.close();
      t.equal(libp2p.status, "started");
    });
  }

  t.test("says what is wrong with its options", async (t) => {
    t.throws(() => new ToolDb({ peers: [] }), /at least one node/);
    t.throws(() => new ToolDb({ peers: ["localhost:8080"] }), /not a node's URL/);
    t.throws(() => new ToolDb({ peers: [node.url], requestMs: -1 }), /requestMs must be/);
    const db = await app(t, node, { topic: "another" });
    t.match(await new Promise((resolve) => (db.onDisconnect = resolve)), /serves the topic/);
  });
});
