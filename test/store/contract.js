// The promises of src/store/store.ts. Each store's test file runs them.
import { inspect, isDeepStrictEqual } from "node:util";
import { DEFAULT_LIMITS } from "#src/config/limits.js";
import { decide, learn, release } from "#src/record/decide.js";
import { toEntry } from "#src/record/entry.js";
import { itemOf, signatureOf } from "#src/record/facts.js";
import { dropRecords } from "#src/record/holding.js";
import { documentId, headsOf } from "#src/record/state.js";
import { p256Author } from "../support/authors.js";
import { until } from "../support/wait.js";
import { Model } from "./model.js";

const NOW = 1_800_000_000_000;
const TERMS = { now: NOW, limits: DEFAULT_LIMITS };
const authors = [p256Author(), p256Author()];

// Keys that a collation, a C string, an array's syntax or UTF-16 would each get wrong.
const KEYS = ["a", "a\0", "a\0b", "a/1", "a/2", "B", "a b", 'q"\\{,}', "NULL", "l\nf", "é"];
KEYS.push("\ue000", "\ufffd", "😀", "==ann", "==bob", "doc", "doc2", "z".repeat(1000));

/** The decision on a record, as the pipeline commits it. */
export function put(record) {
  const entry = toEntry(record);
  return (draft) => decide(draft, entry, TERMS).outcome.result;
}

export const write = (key, value, options) => put(authors[0].record(key, value, options));

/** Every record that `changes` tells of from now on. */
export function heard(store) {
  const records = [];
  store.on("changes", ({ stored }) => records.push(...stored));
  return records;
}

function seeded(seed) {
  const below = (count) => (seed = (seed * 48271) % 2147483647) % count;
  return { below, pick: (list) => list[below(list.length)] };
}

/** A decision of any kind that a node makes. */
function anyDecision({ below, pick }, written) {
  const [author, key] = [pick(authors), pick(KEYS)];
  const t = NOW - pick([10, 1000, 1e6, 1e10]) + below(9);
  const fact = (fact) => (draft) => learn(draft, fact, TERMS).result;
  const kind = below(20);
  if (kind === 0) return fact({ claim: { key: "==ann", author: author.address, seen: t } });
  if (kind === 1) return (draft) => dropRecords(draft, key, ({ seq }) => seq % 2 === 0).length;
  if (kind === 2) {
    const removal = { scope: "key", name: key, until: t - 1e6, cluster: pick([true, undefined]) };
    const learnt = fact({ removal: { ...removal, release: pick([true, undefined]) } });
    return (draft) => [learnt(draft), release(draft, key)];
  }
  if (kind === 3 && written.length > 0) return put({ ...pick(written), k: key });
  if (kind === 4 && written.length > 0) {
    return fact({
      placement: { signature: signatureOf(pick(written)), place: "0".repeat(32), seen: t },
    });
  }
  const record =
    kind < 12
      ? author.record(pick(["doc", "doc2"]), [below(40), below(40)], { t, c: "LIST" })
      : author.record(key, pick(["\0\n\\😀", "é".repeat(9000), kind]), { t, bound: kind % 2 });
  written.push(record);
  return put(record);
}

/** A read with any arguments, as its name and them. */
function anyRead({ below, pick }, model) {
  const maybe = (value) => pick([value, undefined]);
  const all = [...model.meanings.keys(), "0".repeat(76), "f".repeat(76)];
  const digits = () => pick(all).slice(0, pick([0, 1, 2, 5, 9, 10, 11, 12, 13, 45, 75]));
  const span = (end) => ({
    after: maybe(end()),
    before: maybe(end()),
    reverse: pick([true, false]),
    limit: pick([0, 1, 3, Infinity, Infinity]),
  });
  const bytes = pick([1, 900, 12_000, Infinity]);
  const items = Array.from({ length: below(8) }, () => pick(all));
  const prefix = pick(["", "", "a", "a\0", "==", "😀", "x"]);
  return pick([
    ["get", pick([...KEYS, "", "absent", "\ud800", "y".repeat(5000)])],
    ["range", { prefix, ...span(() => pick(KEYS)), bytes: pick([0, undefined, bytes]) }],
    ["document", pick(["doc", "doc2", "a"]), span(() => pick(all)), bytes],
    ["since", below(model.state.totals.seq + 2), bytes],
    ["split", digits()],
    ["items", digits(), span(() => pick([pick(all), digits() || "1"]))],
    ["timeline", span(() => pick([pick(all), digits() || "1"])), bytes],
    ["missing", items],
    ["fetch", items, bytes],
  ]);
}

/** Without members that are undefined, and with sums modulo 2^256. */
function plain(value) {
  const replace = (_name, part) => {
    if (part instanceof Map) return [...part].sort(([a], [b]) => (a < b ? -1 : 1));
    return typeof part === "bigint" ? BigInt.asUintN(256, part).toString(16) : part;
  };
  return JSON.parse(JSON.stringify([value], replace))[0];
}

/** `make(t)` resolves with a function that opens one new, empty store as often as it is called. */
export function contract(t, make) {
  const test = (name, body) =>
    t.test(name, async (t) => {
      const open = await make(t);
      await body(t, await open(), open);
    });

  test("loads and commits take effect in the order of the calls", async (t, store) => {
    const value = (state) => {
      const head = state.get("keys", "k")?.newest;
      return head && JSON.parse(state.json(head.seq)).v;
    };
    const first = write("k", 1);
    const calls = [store.load(value), store.commit(first), store.load(value)];
    calls.push(store.commit(first), store.commit(write("k", 2)), store.load(value));
    t.strictSame(await Promise.all(calls), [undefined, "Verified", 1, "Duplicate", "Verified", 2]);
  });

  test("reads show nothing before it is durable, and all once it is", async (t, store) => {
    const early = store.get("k");
    const written = store.commit(write("k", 1));
    t.equal(await early, undefined);
    await store.commit(() => {});
    t.match(await store.get("k"), { key: "k", newest: { seq: 1 } }, "an empty commit waits too");
    await written;
  });

  test("a decision that throws changes nothing, and spares the others", async (t, store) => {
    const lost = write("lost", 1);
    const broken = (draft) => {
      lost(draft);
      throw new RangeError("a fault");
    };
    const calls = [write("a", 1), broken, write("b", 1)].map((decide) => store.commit(decide));
    t.match(await Promise.allSettled(calls), [
      { value: "Verified" },
      { reason: RangeError },
      { value: "Verified" },
    ]);
    const held = await store.range({ prefix: "", limit: 9 });
    t.strictSame(
      held.map(({ key, newest }) => key + newest.seq),
      ["a1", "b2"],
    );
    t.equal(store.failure, undefined);
  });

  test("changes has each record once, also one that its own batch replaced", async (t, store) => {
    const records = heard(store);
    await Promise.all([1, 2, 3].map((value) => store.commit(write("k", value))));
    t.strictSame(
      records.map(({ entry, head, newest }) => [entry.record.v, head.seq, newest]),
      [1, 2, 3].map((value) => [value, value, true]),
    );
    t.equal(store.seq, 3);

    const changes = [];
    store.on("changes", (change) => changes.push(change));
    await store.commit((draft) => dropRecords(draft, "k", () => true));
    await store.commit(write("==name", 1, { bound: true }));
    t.match(changes, [{ stored: { length: 0 }, loosened: ["k"], facts: false }, { facts: true }]);
  });

  test("closing finishes the commits, and the next run has them and their cursors", async (t, store, open) => {
    await store.commit(write("a", 1));
    const cursor = store.cursors.at(1);
    const last = store.commit(write("b", 1));
    await store.close();
    t.equal(await last, "Verified");

    const again = await open();
    t.equal(again.seq, 2);
    t.match(await again.get("b"), { newest: { seq: 2 } });
    t.equal(again.cursors.position(cursor), 1);
    t.equal(again.cursors.position(again.cursors.at(2)), 2);
    const other = await (await make(t))();
    for (const foreign of [other.cursors.at(1), "", "1"])
      t.equal(again.cursors.position(foreign), 0);
  });

  for (const seed of [1, 2, 3]) {
    test(`decisions and reads agree with a naive model, from seed ${seed}`, async (t, store) => {
      const [random, model, written, records] = [seeded(seed), new Model(), [], heard(store)];
      for (let round = 0; round < 12; round++) {
        const length = random.pick([1, 10, 60]);
        const decisions = Array.from({ length }, () => anyDecision(random, written));
        t.strictSame(
          await Promise.all(decisions.map((decide) => store.commit(decide))),
          decisions.map((decide) => model.commit(decide)),
        );
        for (let count = 0; count < 80; count++) {
          const [read, ...args] = anyRead(random, model);
          const [found, wanted] = [await store[read](...args), model[read](...args)].map(plain);
          if (!isDeepStrictEqual(found, wanted)) t.strictSame(found, wanted, inspect([read, args]));
        }
      }

      const everything = (state) => ({
        totals: state.totals,
        heads: KEYS.map((key) => headsOf(state, key)),
        members: state
          .members(documentId("doc"))
          .map(({ head }) => itemOf(head))
          .sort(),
        usage: authors.map(({ address }) => state.get("usage", address)),
        times: written.map(({ t }) => state.recordsAt(t).sort()),
        removed: written.map((record) => state.removals.covers(record)),
      });
      t.strictSame(plain(await store.load(everything)), plain(everything(model.state)));
      t.strictSame(records, [...model.state.added.values()]);
      const counts = [model.rows("keys").length, model.records.length, model.state.totals.bytes];
      await until("the status", () => {
        const { keys, records, bytes } = store.status();
        return isDeepStrictEqual([keys, records, bytes], counts);
      });
    });
  }
}
