// Damaged records against the real pipeline and store: only what an author signed is ever stored.
import assert from "node:assert/strict";
import { ethereumAuthor, p256Author } from "#support/authors.js";
import { awkwardJson, damage, edits, fuzz } from "#support/fuzz.js";
import { openRelay } from "#support/relay.js";
import fc from "fast-check";
import t from "tap";

const FIELDS = ["k", "a", "n", "t", "h", "s", "v", "c"];
const SOURCE = { kind: "client", id: "fuzzer" };
const authors = [p256Author(), ethereumAuthor()];

const shapes = fc.record({
  author: fc.nat(1),
  namespace: fc.constantFrom("public", "private", "frozen"),
  c: fc.constantFrom(null, null, "MAP", "LIST", "COUNTER"),
  bound: fc.boolean(),
  value: awkwardJson,
});

let records = 0;

function sign({ author, namespace, c, bound, value }) {
  const name = `key-${++records}`;
  const key = { public: name, private: authors[author].privateKey(name), frozen: `==${name}` };
  const v = c === null ? value : [{ value }];
  const options = { c, bound, t: 1_700_000_000_000 + records };
  return JSON.parse(JSON.stringify(authors[author].record(key[namespace], v, options)));
}

/** All but `s`, of which anyone can make another valid spelling. */
const content = ({ k, a, n, t, h, v, c }) => JSON.stringify([k, a, n, t, h, v, c]);

function parse(bytes) {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return bytes.toString();
  }
}

t.test("whatever is done to a record", async (t) => {
  const relay = openRelay(t);
  let stored = [];
  relay.store.on("changes", (made) => stored.push(...made.stored.map(({ entry }) => entry.json)));

  /** An unbound record is tied to its key only once the node has seen it, so it goes first. */
  async function check(record, seenBefore, changed) {
    stored = [];
    if (seenBefore || typeof record.n === "number") assert((await relay.put(record, SOURCE)).ok);
    const outcome = await relay.put(changed, SOURCE);
    if (outcome.ok) {
      // The echo of a CRDT's view may carry a later `t`. It is acknowledged, and not stored.
      const isEcho = record.c !== null && outcome.result === "Duplicate";
      assert.equal(content(isEcho ? { ...changed, t: record.t } : changed), content(record));
    } else {
      assert.match(outcome.message, /\w/);
    }
    assert((await relay.put(record, SOURCE)).ok, "the original is still welcome");
    assert.deepEqual(stored.map(parse).map(content), [content(record)]);
  }
  const property = (change, apply) =>
    fc.asyncProperty(shapes, fc.boolean(), change, (shape, seenBefore, how) => {
      const record = sign(shape);
      return check(record, seenBefore, apply(record, how));
    });
  const run = (name, change, apply) =>
    t.test(name, (t) => fuzz(t, property(change, apply), { share: 0.3 }));
  const field = fc.constantFrom(...FIELDS);

  await run("its bytes are damaged", edits, (record, changes) =>
    parse(damage(JSON.stringify(record), changes)),
  );

  await run(
    "a field is replaced or left out",
    fc.tuple(field, fc.option(awkwardJson, { nil: undefined })),
    (record, [name, value]) => ({ ...record, [name]: value }),
  );

  await run(
    "one character of a field changes",
    fc.tuple(field, fc.nat(), fc.constantFrom(..."0179afAF-_:.k")),
    (record, [name, at, character]) => {
      const text = [...JSON.stringify(record[name])];
      return { ...record, [name]: parse(text.with(at % text.length, character).join("")) };
    },
  );

  await run(
    "fields are taken from another record of the author",
    fc.tuple(shapes, fc.subarray(FIELDS.slice(2), { minLength: 1, maxLength: 3 })),
    (record, [shape, names]) => {
      const other = sign({ ...shape, author: authors.findIndex((a) => a.address === record.a) });
      return { ...record, ...Object.fromEntries(names.map((name) => [name, other[name]])) };
    },
  );
});

t.test("any JSON is refused as a record, and stored intact as a signed value", async (t) => {
  const relay = openRelay(t);
  const property = fc.asyncProperty(shapes, async (shape) => {
    assert.equal((await relay.put(shape.value, SOURCE)).result, "InvalidData");
    const record = sign(shape);
    assert.equal((await relay.put({ ...record, extra: shape.value }, SOURCE)).result, "Verified");
    assert.equal(relay.reads.json(record.k), JSON.stringify(record));
  });
  await fuzz(t, property, { share: 0.3 });
});
