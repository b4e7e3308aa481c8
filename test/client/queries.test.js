import fc from "fast-check";
import t from "tap";
import { SortedKeys } from "#src/client/sorted-keys.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { fuzz } from "#support/fuzz.js";
import { startProxy } from "#support/proxy.js";
import { connect } from "#support/wire.js";
import { app, cutOff, keysOf, showing, valuesOf } from "./app.js";

const config = {
  limits: { queryKeys: 40, replyBytes: 100_000 },
  rules: [{ prefix: "todo-closed", allow: [] }],
};

function plugin(db) {
  db.addServerFunction("list", ([prefix, options]) => db.list(prefix, options));
}

t.test("queries", async (t) => {
  const node = await startNode(t, { config, plugin });
  const wire = await connect(t, node);
  const author = p256Author();
  const write = (k, v, options) => wire.put(author.record(k, v, options));
  const fill = (prefix, count, value = (n) => n) =>
    Promise.all(Array.from({ length: count }, (_, n) => write(prefix + (100 + n), value(n))));
  const rpc = async (params) => {
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "list", params });
    const headers = { "content-type": "application/json" };
    return (await fetch(`${node.http}/rpc`, { method: "POST", headers, body })).json();
  };

  t.test("the client, a plugin and RPC list the same range, without deleted keys", async (t) => {
    const names = ["a", "b", "c", "d", "\uffee", "😀"];
    for (const name of names) await write(`r-${name}`, name === "c" ? null : name);
    await write("r-d2", undefined);
    await write("r.", "next door");
    const db = await app(t, node);
    for (const [options, expected] of [
      [{}, ["a", "b", "d", "\uffee", "😀"]],
      [{ limit: 3 }, ["a", "b", "d"]],
      [{ limit: 2, reverse: true }, ["😀", "\uffee"]],
      [{ after: "r-a", before: "r-\uffee" }, ["b", "d"]],
      [{ after: "r-a", before: "r-d", reverse: true }, ["b"]],
      [{ after: "a", before: "z", limit: 1 }, ["a"]],
      [{ after: "r-d", before: "r-b" }, []],
    ]) {
      t.same(valuesOf(await db.list("r-", options)), expected, JSON.stringify(options));
      t.same(valuesOf((await db.doFunction("list", ["r-", options])).return), expected);
      t.same(valuesOf((await rpc({ prefix: "r-", ...options })).result.records), expected);
    }
    t.same([await db.has("r-a"), await db.has("r-c"), await db.has("r-x")], [true, false, false]);
    await t.rejects(db.list("r-", { limit: 0 }), TypeError);
    t.match(await rpc({ reverse: "yes" }), { error: { code: -32602 } });
  });

  t.test("a list is one reply of about its own size, and pages past a node's limits", async (t) => {
    await fill("many-", 150, (n) => (n >= 20 && n < 110 ? null : n));
    await fill("large-", 8, () => "x".repeat(40_000));
    const line = await startProxy(t, node);
    const db = await app(t, line);
    t.same(valuesOf(await db.list("many-", { limit: 2, reverse: true })), [149, 148]);
    t.same(line.received.match(/listAck|"k":/g), ["listAck", '"k":', '"k":']);
    t.equal((await db.list("many-")).length, 60);
    t.same(valuesOf(await db.list("many-", { after: "many-118", limit: 2 })), [19, 110]);
    t.equal((await db.list("large-")).length, 8);
    t.equal((await db.doFunction("list", ["many-"])).return.length, 60);
    t.match((await rpc({ prefix: "many-" })).result, { records: { length: 20 }, last: "many-139" });
  });

  t.test("a list counts own writes, merges documents, and knows the namespace", async (t) => {
    const db = await app(t, node);
    const keys = Array.from({ length: 1500 }, () => db.newKey("note-"));
    t.same([...new Set(keys)].sort(), keys);
    await Promise.all([0, 1, 2].map((n) => db.putData(keys[n], n, true)));
    const writes = [db.deleteData(keys[0], true), db.putData(keys[3], 3, true)];
    const all = await db.list("note-", { userNamespaced: true });
    t.same(valuesOf(all), [1, 2, 3]);
    for (const after of [keys[1], all[0].k]) {
      t.same(valuesOf(await db.list("note-", { userNamespaced: true, after })), [2, 3]);
    }
    await Promise.all(writes);
    for (const i of [1, 2]) await write("doc-1", [{ i }], { c: "MAP" });
    t.same(valuesOf(await db.list("doc-")), [[{ i: 1 }, { i: 2 }]]);
    t.same(valuesOf((await rpc({ prefix: "doc-" })).result.records), [[{ i: 1 }, { i: 2 }]]);
  });

  t.test("a document that no page has room for is listed and watched whole", async (t) => {
    const changes = Array.from({ length: 5 }, (_, i) => ({ i, text: "x".repeat(40_000) }));
    for (const change of changes) await write("huge-2", [change], { c: "MAP" });
    await Promise.all([write("huge-1", 1), write("huge-3", 3)]);
    t.same(valuesOf(await (await app(t, node)).list("huge-")), [1, changes, 3]);
    await showing((await app(t, node)).watch("huge-", { reverse: true }), [3, changes, 1]);
    const reply = await wire.request({ type: "list", key: "huge-" });
    t.match(reply, { records: { length: 1 }, large: ["huge-2"], last: "huge-2" });
  });

  t.test("a document that is read again and again is sent only its new records", async (t) => {
    const line = await startProxy(t, node);
    const db = await app(t, line);
    await write("book", [{ text: "old".repeat(2000) }], { c: "MAP" });
    await write("book-next door", 1);
    for (const length of [2, 3, 4]) {
      await write("book", [{ length }], { c: "MAP" });
      line.received = "";
      t.match(await db.getData("book"), { length });
    }
    t.same(line.received.match(/"v":.*?,/g), ['"v":[{"length":4}],']);
  });

  t.test("a watch slides, refills and grows, and is stable in between", async (t) => {
    await fill("w-", 30);
    const db = await app(t, node);
    const { getSnapshot, more, ...watch } = db.watch("w-", { limit: 3, reverse: true });
    t.same(getSnapshot(), { records: [], synced: false });
    const first = await showing(watch, [29, 28, 27]);
    await write("w-100", "far below");
    await db.getData("w-100");
    t.equal(getSnapshot(), first);
    await write("w-130", 30);
    t.equal((await showing(watch, [30, 29, 28])).records[1], first.records[0]);
    for (const n of [130, 129, 127]) await write(`w-${n}`, null);
    await showing(watch, [28, 26, 25]);
    more(2);
    await showing(watch, [28, 26, 25, 24, 23]);
    t.same(keysOf(db.heard.all), ["w-100"], "key listeners hear only the read");
  });

  t.test("a watch shows an own write at once, and takes back a refused one", async (t) => {
    await write("todo-a", "theirs");
    const db = await app(t, node);
    const watch = db.watch("todo-");
    await showing(watch, ["theirs"]);
    const [taken, refused] = [db.putData("todo-a", "ours"), db.putData("todo-closed", "no")];
    t.match(watch.getSnapshot().records, [{ v: "ours", pending: true }, { v: "no" }]);
    await t.rejects(refused, { code: "AuthorDenied" });
    const { data } = await taken;
    t.strictSame(watch.getSnapshot().records, [data]);
  });

  t.test("watches and a subscription of one prefix end one by one", async (t) => {
    const line = await startProxy(t, node);
    const db = await app(t, line);
    const [one, two] = [db.watch("s-"), db.watch("s-")];
    await db.subscribeData("s-");
    one.close();
    await write("s-1", 1);
    await Promise.all([showing(two, [1]), db.hears("s-1")]);
    await db.unsubscribeData("s-");
    await write("s-2", 2);
    await showing(two, [1, 2]);
    await db.subscribeData("s-");
    two.close();
    await write("s-3", 3);
    await db.hears("s-3");
    await db.unsubscribeData("s-");
    await db.getData("the node has heard");
    await write("s-4", 4);
    await db.getData("a push would have come");
    t.notMatch(line.received, /s-4/);
    t.same([keysOf(db.heard.all), one.getSnapshot().records], [["s-1", "s-3"], []]);
  });

  t.test("a watch is sent only what changed while it was away", async (t) => {
    await fill("away-", 5);
    const line = await startProxy(t, node);
    const db = await app(t, line);
    const watch = db.watch("away-");
    await showing(watch, [0, 1, 2, 3, 4]);
    await cutOff(db, line);
    await showing(watch, [0, 1, 2, 3, 4], false);
    await Promise.all([write("away-101", null), write("away-102", "new"), write("away-105", 5)]);
    line.received = "";
    line.mend();
    await showing(watch, [0, "new", 3, 4, 5]);
    t.same(line.received.match(/away-\d+/g), ["away-101", "away-102", "away-105"]);
  });

  t.test("a page is filled past the records that a verifier hides", async (t) => {
    await fill("v-", 30);
    const db = await app(t, node);
    db.addCustomVerification("v-", ({ v }) => v % 12 === 0);
    t.same(valuesOf(await db.list("v-", { limit: 2 })), [0, 12]);
    await showing(db.watch("v-", { limit: 3 }), [0, 12, 24]);
  });

  t.test("a subscription resolves after its listeners have heard what exists", async (t) => {
    await fill("e-", 50, (n) => n || null);
    const db = await app(t, node, { triggerDebouce: 60_000 });
    await db.subscribeData("e-", false, { existing: true });
    t.equal(db.heard.all.length, 50);
  });
});

t.test("the client's keys are in the order of their bytes", async (t) => {
  const key = fc.string({ unit: fc.constantFrom("a", "b", "\uffee", "😀", "😁"), maxLength: 3 });
  const bound = fc.option(key, { nil: undefined });
  const range = fc.record({ prefix: key, after: bound, before: bound, reverse: fc.boolean() });
  const order = (a, b) => Buffer.from(a).compare(Buffer.from(b));
  const steps = fc.array(fc.tuple(key, fc.boolean()), { maxLength: 80, size: "max" });
  const property = fc.property(steps, range, (steps, range) => {
    const sorted = new SortedKeys();
    for (const step of steps) sorted.set(...step);
    const expected = [...new Map(steps)]
      .flatMap(([k, present]) => (present && k.startsWith(range.prefix) ? [k] : []))
      .filter((k) => range.after === undefined || order(k, range.after) > 0)
      .filter((k) => range.before === undefined || order(k, range.before) < 0)
      .sort((a, b) => order(a, b) * (range.reverse ? -1 : 1));
    return JSON.stringify([...sorted.walk(range)]) === JSON.stringify(expected);
  });
  await fuzz(t, property);
});
