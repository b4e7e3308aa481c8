// Whatever happens to a client, its watches end up showing what its node lists.
import fc from "fast-check";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { fuzz } from "#support/fuzz.js";
import { startProxy } from "#support/proxy.js";
import { connect } from "#support/wire.js";
import { app, showing, valuesOf } from "./app.js";

const step = fc.record({
  act: fc.constantFrom("theirs", "theirs", "theirs", "ours", "change", "more", "line", "restart"),
  key: fc.nat(11),
  deletes: fc.nat(2).map((n) => n === 0),
  settles: fc.boolean(),
});
const query = fc.record({ limit: fc.constantFrom(1, 3, 6, Infinity), reverse: fc.boolean() });

function memoryStorage() {
  const rows = new Map();
  const apply = ([key, value]) =>
    value ? rows.set(key, structuredClone(value)) : rows.delete(key);
  return { load: async () => [...rows], save: async (changes) => changes.forEach(apply) };
}

t.test("watches agree with the node after writes, cuts, evictions and restarts", async (t) => {
  const node = await startNode(t, { config: { limits: { queryKeys: 5 } } });
  const [wire, line, author] = [await connect(t, node), await startProxy(t, node), p256Author()];
  let [runs, serial] = [0, 0];

  async function run(steps, queries, storageBytes) {
    const prefix = `run ${runs++}:`;
    const options = { storage: memoryStorage(), storageBytes, maxRetryMs: 20 };
    let db, watches, limits;
    let online = true;
    const start = async () => {
      await db?.close();
      db = await app(t, line, options);
      watches = queries.map((one) => db.watch(prefix, one));
      limits = queries.map(({ limit }) => limit);
    };
    const agree = async () => {
      while ((await db.pendingWrites()).length > 0) await wire.get("a round trip");
      const fresh = await app(t, node);
      for (const [at, { reverse }] of queries.entries()) {
        const listed = await fresh.list(prefix, { reverse, limit: limits[at] });
        await showing(watches[at], valuesOf(listed));
      }
      await fresh.close();
    };

    await start();
    for (const { act, key, deletes, settles } of steps) {
      const [k, v] = [prefix + key, deletes ? null : ++serial];
      if (act === "theirs") await wire.put(author.record(k, v));
      if (act === "change") await wire.put(author.record(k, [{ i: ++serial }], { c: "MAP" }));
      if (act === "ours") db.putData(k, v).catch(() => {});
      if (act === "more") watches.forEach((watch, at) => (watch.more(2), (limits[at] += 2)));
      if (act === "line") online = !online;
      line[online ? "mend" : "cut"]();
      if (act === "restart") await start();
      if (settles && online) await agree();
    }
    line.mend();
    await agree();
    await db.close();
    return db.errors.all.length === 0;
  }

  const steps = fc.array(step, { minLength: 15, maxLength: 30 });
  const queries = fc.array(query, { minLength: 1, maxLength: 2 });
  await fuzz(t, fc.asyncProperty(steps, queries, fc.constantFrom(2000, 1e6), run), { share: 0.03 });
});
