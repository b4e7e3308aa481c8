// Stock's own CRDT classes, written by two authors who have not seen each other's changes.
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { acknowledged, BareAdapter, stock, stockClient, watch } from "#support/stock.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

const PATIENCE_MS = 30_000;

const KINDS = {
  map: {
    Crdt: stock.MapCrdt,
    change: (map, n) => map.SET(`field${n}`, n),
    read: (value) => value,
    expected: { field1: 1, field2: 2 },
  },
  list: {
    Crdt: stock.ListCrdt,
    change: (list, n) => list.PUSH({ n }),
    read: (value) => value.map(({ n }) => n).sort(),
    expected: [1, 2],
  },
  counter: {
    Crdt: stock.CounterCrdt,
    change: (counter) => counter.ADD(5),
    read: (value) => value,
    expected: 10,
  },
};

t.test("stock clients without proof of work", async (t) => {
  const node = await startNode(t);
  const open = () => stockClient(t, node, { networkAdapter: BareAdapter, triggerDebouce: 0 });
  const [ann, bob, subscriber, reader] = await Promise.all([1, 2, 3, 4].map(open));
  const wire = await connect(t, node);

  for (const [key, { Crdt, change, read, expected }] of Object.entries(KINDS)) {
    await t.test(`merge a ${key} of two authors, for a reader and a subscriber`, async (t) => {
      const heard = await watch(subscriber, key);
      let last;
      for (const [at, db] of [ann, bob].entries()) {
        const own = new Crdt(db.userAccount.getAddress());
        change(own, at + 1);
        t.match(await acknowledged(db, db.putCrdt(key, own)), { result: "Verified" });
        last = await heard.take();
      }
      t.strictSame(read(new Crdt("subscriber", last.v).value), expected);
      const fetched = new Crdt("reader");
      await reader.getCrdt(key, fetched, false, PATIENCE_MS);
      t.strictSame(read(fetched.value), expected);
    });
  }

  await t.test("hear of changes that arrive after a newer record", async (t) => {
    const heard = await watch(subscriber, "late");
    const start = Date.now();
    // The last is newer than the first, but no newer than what the subscriber holds by then.
    for (const [at, time] of [start, start - 5000, start - 9000, start + 1].entries()) {
      const a = p256Author();
      const changes = [{ t: "ADD", v: 1, a: a.address, i: 0 }];
      await wire.put(a.record("late", changes, { c: "LIST", t: time }));
      t.equal(new stock.CounterCrdt("", (await heard.take()).v).value, at + 1);
    }
  });

  await t.test("hear of a late change that came while they were away", async (t) => {
    const add = (time) => {
      const author = p256Author();
      const changes = [{ t: "ADD", v: 1, a: author.address, i: 0 }];
      return author.record("away", changes, { c: "LIST", t: time });
    };
    const held = add(Date.now());
    await subscriber.store.put("away", JSON.stringify(held));
    for (const record of [held, add(held.t - 5000)]) await wire.put(record);
    const heard = await watch(subscriber, "away");
    t.equal(new stock.CounterCrdt("", (await heard.take(({ v }) => v.length > 1)).v).value, 2);
  });

  await t.test("do not hang on getCrdt of a plain value", async (t) => {
    await wire.put(p256Author().record("plain", 7));
    t.equal(await reader.getCrdt("plain", new stock.MapCrdt("reader"), false, 200), null);
  });
});

t.test("a stock client with proof of work, which drops merged views", async (t) => {
  const node = await startNode(t, { args: ["--pow", 1] });
  const options = { networkAdapter: BareAdapter, triggerDebouce: 0, pow: 1 };
  const [early, late, reader] = await Promise.all(
    [1, 2, 3].map(() => stockClient(t, node, options)),
  );
  const wire = await connect(t, node);
  const valueOf = ({ v }) => new stock.MapCrdt("", v).value;
  const expected = { a: 1, b: 1 };

  const heard = await watch(early, "doc");
  let last;
  for (const k of ["a", "b"]) {
    const author = p256Author();
    const changes = [{ t: "SET", k, a: author.address, v: 1, i: 1 }];
    await wire.put(author.record("doc", changes, { c: "MAP", pow: 1 }));
    last = await heard.take();
  }
  t.strictSame(valueOf(last), expected, "a subscriber merges the signed records itself");

  const verified = [];
  late.on("data", (record) => verified.push(...record.v));
  await late.subscribeData("doc");
  await until("both records", () => verified.length >= 2);
  t.strictSame(valueOf({ v: verified }), expected, "a new subscriber is given each of them");

  const fetched = new stock.MapCrdt("reader");
  await reader.getCrdt("doc", fetched, false, PATIENCE_MS);
  t.strictSame(fetched.value, expected, "getCrdt takes the merged view unchecked");
});
