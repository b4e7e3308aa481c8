// The real pipeline and store, against the rule for which records a key keeps, written naively.
import assert from "node:assert/strict";
import { p256Author, sha256 } from "#support/authors.js";
import { fuzz } from "#support/fuzz.js";
import { openRelay } from "#support/relay.js";
import fc from "fast-check";
import t from "tap";

const START = 1_700_000_000_000;
const KEYS = ["a", "b"];
const authors = [p256Author(), p256Author()];

/** Few times, types and changes, so that ties and overlaps are the rule. */
const writes = fc.array(
  fc.record({
    key: fc.constantFrom(...KEYS),
    author: fc.nat(1),
    time: fc.nat(4).map((step) => START + step * 200),
    c: fc.constantFrom(null, "MAP", "MAP", "MAP", "LIST"),
    changes: fc.subarray([0, 1, 2, 3]),
  }),
  { minLength: 1, maxLength: 10, size: "max" },
);

/** Two orders of arrival, each with repeats, cut into groups that are flushed together. */
const histories = writes.chain((list) => {
  const twice = [...list.keys(), ...list.keys()];
  const order = fc.record({
    indexes: fc.shuffledSubarray(twice, { minLength: twice.length }),
    group: fc.integer({ min: 2, max: 20 }),
  });
  return fc.tuple(fc.constant(list), order, order);
});

const idOf = ({ k, c, h }) => sha256(sha256(JSON.stringify([k, c])).slice(0, 32) + h);
const rank = (record) => `${record.t}${idOf(record)}`;

function naiveState(records) {
  const newer = (b) => records.filter((a) => rank(a) > rank(b));
  const owns = (b, holds) => !newer(b).some((a) => a.c === b.c && holds(a));
  const kept = records.filter(
    (b) =>
      newer(b).every((a) => a.c !== null) &&
      (owns(b, () => true) || b.v.some(({ i }) => owns(b, (a) => a.v.some((own) => own.i === i)))),
  );
  return [...new Set(kept.map(rank))].sort();
}

async function deliver(relay, records, { indexes, group }) {
  for (let at = 0; at < indexes.length; at += group) {
    const puts = indexes
      .slice(at, at + group)
      .map((index) => relay.put(records[index], { kind: "client", id: "test" }));
    for (const outcome of await Promise.all(puts)) assert(outcome.ok, outcome.message);
  }
}

t.test("any order of arrival gives one state", async (t) => {
  const relays = [openRelay(t), openRelay(t)];
  let run = 0;
  const property = fc.asyncProperty(histories, async ([list, ...orders]) => {
    const prefix = `${run++}-`;
    const records = list.map(({ key, author, time, c, changes }) => {
      const v = changes.map((i) => ({ i }));
      return authors[author].record(prefix + key, v, { t: time, c, bound: true });
    });
    await Promise.all(relays.map((relay, at) => deliver(relay, records, orders[at])));

    for (const key of KEYS.map((name) => prefix + name)) {
      const expected = naiveState(records.filter(({ k }) => k === key));
      const kept = expected.map((text) => records.find((record) => rank(record) === text));
      const newest = kept.at(-1);
      const parts = kept.filter(({ c }) => c === newest.c);
      const changes = [...new Set(parts.flatMap(({ v }) => v.map(({ i }) => i)))];
      for (const { reads } of relays) {
        const rows = reads.held(key) ? reads.rows(reads.held(key)) : [];
        const held = rows.map(({ head }) => `${head.t}${head.id}`);
        const view = reads.record(key);
        assert.deepEqual(held, expected);
        assert.equal(view?.h, newest?.h);
        assert.deepEqual(view?.v.map(({ i }) => i) ?? [], changes);
      }
    }
    const [left, right] = relays.map(({ store }) => [
      store.split(""),
      store.status().bytes,
      store.range({ prefix, limit: 2 }).map(({ document }) => document),
    ]);
    for (const [kinds] of [left, right]) for (const kind of kinds.values()) kind.sum %= 2n ** 256n;
    assert.deepEqual(left, right);
  });
  await fuzz(t, property, { share: 0.3 });
});

t.test("the item index agrees with a list of the records held", async (t) => {
  const relay = openRelay(t);
  const { store } = relay;
  // Times that part at every level of the sums.
  const times = fc.tuple(fc.nat(2), fc.nat(8)).map(([count, level]) => START + count * 16 ** level);
  const batches = fc.array(fc.tuple(fc.nat(150), times), { minLength: 1, maxLength: 8 });
  const held = new Map();
  const summarise = (list) => ({
    count: list.length,
    sum: BigInt.asUintN(
      256,
      list.reduce((sum, item) => sum + BigInt(`0x${item.slice(12)}`), 0n),
    ),
  });

  const property = fc.asyncProperty(batches, fc.nat(), async (batch, pick) => {
    const puts = batch.map(([key, time]) => {
      const record = authors[0].record(`key-${key}`, pick, { t: time, bound: true });
      const item = time.toString(16).padStart(12, "0") + idOf(record);
      if (item > (held.get(key) ?? "")) held.set(key, item);
      return relay.put(record, { kind: "client", id: "test" });
    });
    await Promise.all(puts);

    const all = [...held.values()].sort();
    const chosen = all[pick % all.length];
    const absent = chosen.slice(0, 12) + "0".repeat(64);
    assert.deepEqual(store.missing([chosen, absent]), [absent]);
    for (let digits = 0; digits <= 14; digits++) {
      const range = chosen.slice(0, digits);
      const inside = all.filter((item) => item.startsWith(range));
      const expected = [...new Set(inside.map((item) => item[digits]))].map((digit) => [
        digit,
        summarise(inside.filter((item) => item[digits] === digit)),
      ]);
      const parts = [...store.split(range)].map(([digit, { count, sum }]) => [
        digit,
        { count, sum: BigInt.asUintN(256, sum) },
      ]);
      assert.deepEqual(store.items(range, { limit: Infinity }), inside);
      assert.deepEqual(parts, expected);
    }
  });
  await fuzz(t, property, { share: 0.2 });
});
