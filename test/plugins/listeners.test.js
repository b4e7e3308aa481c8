import { p256Author } from "#support/authors.js";
import { startPluginHost } from "#support/plugin.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

const ann = p256Author();

t.test("a plugin's listener", async (t) => {
  const { node, run, wire } = await startPluginHost(t);

  /** Adds a key listener. Its `heard(count)` waits for that many calls. */
  async function listen(prefix) {
    const id = await run((db, prefix, shared) => {
      const calls = [];
      const id = db.addKeyListener(prefix, (record) => calls.push(record));
      shared[id] = calls;
      return id;
    }, prefix);
    const calls = () => run((_db, id, shared) => shared[id], id);
    const heard = (count) =>
      until(`${count} calls`, () => calls().then((all) => all.length >= count && all));
    return { id, calls, heard };
  }

  await t.test("hears each key of a prefix, however close together", async (t) => {
    const chat = await listen("chat-");
    const messages = [1, 2, 3].map((n) => ann.record(`chat-${n}`, { text: `line ${n}` }));
    await Promise.all([ann.record("chat", 0), ...messages].map((record) => wire.put(record)));
    t.strictSame(await chat.heard(3), messages);
  });

  await t.test("hears the last of quick updates to a key, as does a second one", async (t) => {
    const listeners = [await listen("status"), await listen("stat")];
    await run((db) => [1, 2, 3].forEach((v) => db.triggerKeyListener("status", { v })));
    for (const { heard } of listeners) t.strictSame(await heard(1), [{ v: 3 }]);
    t.equal(await wire.get("status"), null, "a triggered record is not stored");
    await wire.put(ann.record("status", 4));
    for (const { heard } of listeners) t.equal((await heard(2))[1].v, 4);
  });

  await t.test("hears of no refusal, duplicate or older record", async (t) => {
    const [old, held] = [ann.record("quiet-1", "old"), ann.record("quiet-1", "held")];
    await wire.put(held);
    const quiet = await listen("quiet-");
    for (const record of [old, held, { ...held, k: "quiet-2" }]) await wire.put(record);
    await run((db) => db.putData("quiet-3", "news"));
    t.match(await quiet.heard(1), { length: 1, 0: { k: "quiet-3", v: "news" } });
  });

  await t.test("hears a CRDT's merged changes", async (t) => {
    await wire.put(ann.record("doc", [{ i: 1 }], { c: "MAP" }));
    const doc = await listen("doc");
    await wire.put(p256Author().record("doc", [{ i: 2 }], { c: "MAP" }));
    t.strictSame((await doc.heard(1))[0].v, [{ i: 1 }, { i: 2 }]);
  });

  await t.test("hears the stored record after subscribeData", async (t) => {
    const record = ann.record("stored", 1);
    await wire.put(record);
    const stored = await listen("stored");
    await run((db) => db.ready.then(() => db.subscribeData("stored")));
    t.strictSame(await stored.heard(1), [record]);
  });

  await t.test("hears nothing once removed, not even what was waiting", async (t) => {
    const [removed, kept] = [await listen("gone"), await listen("gone")];
    await run((db, id) => {
      db.triggerKeyListener("gone-1", {});
      db.removeKeyListener(id);
      db.removeKeyListener(id);
    }, removed.id);
    await wire.put(ann.record("gone-2", 1));
    await kept.heard(2);
    t.strictSame(await removed.calls(), []);
  });

  await t.test("may answer a record with one of its own", async (t) => {
    await run((db) => db.addKeyListener("ask-", ({ k, v }) => db.putData(`answer-${k}`, v * 2)));
    const client = await connect(t, node);
    await client.subscribe("answer-");
    await client.put(ann.record("ask-1", 21));
    t.equal((await client.pushed("answer-ask-1")).v, 42);
  });

  await t.test("for an id is called once, can be replaced, and can be removed", async (t) => {
    await run((db, _input, shared) => {
      shared.ids = [];
      db.addIdListener("once", () => shared.ids.push("replaced"));
      db.addIdListener("once", (message) => shared.ids.push(message));
      db.addIdListener("never", () => shared.ids.push("removed"));
      db.removeIdListener("never");
    });
    const message = { type: "query", id: "once", to: [], key: "first" };
    await wire.request(message);
    await wire.request({ ...message, key: "second" });
    await wire.request({ ...message, id: "never" });
    t.strictSame(await run((_db, _input, { ids }) => ids), [message]);
  });
});

t.test("with a triggerDebouce of 0, a listener hears every update", async (t) => {
  const { run, wire } = await startPluginHost(t, { config: { triggerDebouce: 0 } });
  await run((db, _input, shared) => {
    shared.values = [];
    db.addKeyListener("tick", ({ v }) => shared.values.push(v));
  });
  await Promise.all([1, 2, 3].map((v) => wire.put(ann.record("tick", v))));
  t.strictSame(await run((_db, _input, { values }) => values), [1, 2, 3]);
});
