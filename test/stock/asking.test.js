// What only stock clients hold reaches the node.
import { mock } from "node:test";
import t from "tap";
import { DEFAULT_LIMITS } from "#src/config/limits.js";
import { Collector } from "#src/stock/collector.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { BareAdapter, stockClient } from "#support/stock.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const questions = ({ messages }) =>
  messages.all.filter(({ type }) => type === "get" || type === "query").map(({ key }) => key);

t.test("with askClients", async (t) => {
  const node = await startNode(t, { config: { askClients: true } });
  const reader = await connect(t, node, { ping: { extensions: ["records"] } });
  const read = async (key) => (await reader.request({ type: "get", key })).records[0]?.v;
  const keep = (db, record) => db.store.put(record.k, JSON.stringify(record));
  /** A stock client that has lived without a server. */
  async function veteran(t, records) {
    const db = await stockClient(t, [], { networkAdapter: BareAdapter });
    for (const record of records) await keep(db, record);
    db.network.dial(node);
    return db;
  }

  t.test(
    "a client is asked for what the node lacks, names first, and all is checked",
    async (t) => {
      await reader.put(ann.record("known", 1));
      const forged = { ...ann.record("forged", 1), v: 2 };
      const records = [
        forged,
        ann.record("known", 0),
        ann.record("==ann", 1),
        ann.record("note", 3),
      ];
      const db = await veteran(t, records);
      await until("the last key", async () => (await reader.keys()).includes("note"));
      t.same(questions(db), ["==", "==ann", "", "forged", "note"]);
      t.same(await reader.keys(), ["==ann", "known", "note"]);
    },
  );

  t.test("a miss is asked of three clients, once", async (t) => {
    const clients = await Promise.all([1, 2, 3, 4].map(() => veteran(t, [])));
    for (const db of clients) await db.messages.take(({ key }) => key === "");
    for (const db of clients) await db.doFunction("none", null, 30_000);
    for (const db of clients) await keep(db, ann.record("late", 7));
    await read("late");
    t.equal(await until("the answer", () => read("late")), 7);
    t.same([await read("nowhere"), await read("nowhere")], [undefined, undefined]);
    for (const db of clients) await db.doFunction("none", null, 30_000);
    t.equal(clients.flatMap(questions).filter((key) => key === "nowhere").length, 3);
  });

  t.test("a client that never answers is not asked about misses", async (t) => {
    const hybrid = await connect(t, node, { ping: { clientId: "hybrid" } });
    await read("absent");
    await hybrid.keys();
    t.notOk(questions(hybrid).includes("absent"));
  });
});

t.test("it is on with WebRTC only, unless it is set", async (t) => {
  for (const [config, expected] of [
    [{}, []],
    [{ webrtcPort: 0 }, ["=="]],
    [{ webrtcPort: 0, askClients: false }, []],
  ]) {
    const client = await connect(t, await startNode(t, { config }), { ping: { clientId: "a" } });
    await client.keys();
    t.same(questions(client), expected, JSON.stringify(config));
  }
});

t.test("a list that is too long to send is asked for in parts, at the set pace", async (t) => {
  mock.timers.enable({ apis: ["setTimeout"] });
  t.teardown(() => mock.timers.reset());
  const keys = ["a", "a1", "a2", "b1", ...Array.from({ length: 9 }, (_, n) => `c-${n}`)];
  const asked = new Map();
  let now = 0;
  const send = ({ text }) => {
    const { type, id, key } = JSON.parse(text);
    const found = keys.filter((each) => each.startsWith(key));
    if (type === "get") asked.set(key, now);
    else if (found.length < 3) queueMicrotask(() => collector.listed(id, found));
  };
  const stockpile = { bytes: 0 };
  const collector = new Collector(
    { send, inFlight: { inTurn: async (read) => read() } },
    { held: () => undefined },
    stockpile,
    { ...DEFAULT_LIMITS, questionsPerSecond: 2 },
  );
  const done = collector.collect();
  for (; now < 300_000; now += 100) {
    await new Promise(setImmediate);
    mock.timers.tick(100);
  }
  t.same(
    [...asked.keys()].filter((key) => keys.includes(key)),
    keys,
  );
  const times = [...asked.values()];
  t.ok(times.slice(1).every((time, at) => time - times[at] >= 500));
  await done;
  t.equal(stockpile.bytes, 0);
});
