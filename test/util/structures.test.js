import assert from "node:assert/strict";
import { BoundedCache } from "#src/util/bounded-cache.js";
import { KeyedQueue } from "#src/util/keyed-queue.js";
import { PrefixTree } from "#src/util/prefix-tree.js";
import { fuzz } from "#support/fuzz.js";
import fc from "fast-check";
import t from "tap";

t.test("a prefix tree agrees with a list that is searched with startsWith", (t) => {
  const text = fc.string({ unit: fc.constantFrom("a", "b", "😀", "😁"), maxLength: 4 });
  const step = fc.record({
    prefix: text,
    value: fc.nat(2),
    pick: fc.option(fc.nat(), { freq: 2 }),
  });
  const steps = fc.array(fc.tuple(fc.boolean(), step, text), { maxLength: 60, size: "max" });
  const property = fc.property(steps, (list) => {
    const tree = new PrefixTree();
    let filed = [];
    for (const [adds, { prefix, value, pick }, suffix] of list) {
      const fresh = { prefix, name: `${prefix}/${value}` };
      const item = adds || pick === null ? fresh : (filed[pick % filed.length] ?? fresh);
      tree[adds ? "add" : "delete"](item.prefix, item.name);
      if (!adds) filed = filed.filter(({ name }) => name !== item.name);
      else if (!filed.some(({ name }) => name === item.name)) filed.push(item);

      for (const key of [item, ...filed].map((each) => each.prefix + suffix)) {
        const expected = filed
          .filter((each) => key.startsWith(each.prefix))
          .sort((a, b) => a.prefix.length - b.prefix.length)
          .map(({ name }) => name);
        assert.deepEqual(tree.match(key), expected);
      }
    }
  });
  return fuzz(t, property);
});

t.test("a keyed queue orders one key's tasks, past a failure, and no others", async (t) => {
  const queue = new KeyedQueue();
  const done = [];
  let fail;
  const first = queue.run("a", () => new Promise((_resolve, reject) => (fail = reject)));
  const second = queue.run("a", () => done.push("a"));
  await queue.run("b", () => done.push("b"));
  t.strictSame(done, ["b"]);
  fail(new Error("broken"));
  await t.rejects(first, /broken/);
  await second;
  t.strictSame(done, ["b", "a"]);
});

t.test("a bounded cache keeps the latest entries that fit", (t) => {
  const sets = fc.array(fc.tuple(fc.nat(30), fc.integer({ min: 1, max: 20 })), { size: "+1" });
  const property = fc.property(sets, (list) => {
    const cache = new BoundedCache(100, (weight) => weight);
    for (const [key, weight] of list) {
      cache.set(key, weight);
      const weights = Array.from({ length: 31 }, (_, each) => cache.get(each) ?? 0);
      assert.equal(cache.get(key), weight);
      assert(weights.reduce((sum, each) => sum + each) <= 100);
    }
  });
  return fuzz(t, property);
});
