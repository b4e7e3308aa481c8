// Queries on a real store, against nostr-tools' matching of every event that should be held.
import assert from "node:assert/strict";
import fc from "fast-check";
import { matchFilter, matchFilters } from "nostr-tools/filter";
import t from "tap";
import { loadConfig } from "#src/config/load.js";
import { createLogger } from "#src/log.js";
import { nostrDialect } from "#src/nostr/dialect.js";
import { matches, readFilter } from "#src/nostr/filter.js";
import { Query } from "#src/nostr/query.js";
import { Relay } from "#src/relay/relay.js";
import { LmdbStore } from "#src/store/lmdb/lmdb-store.js";
import { sha256 } from "#support/authors.js";
import { tempDir } from "#support/daemon.js";
import { fuzz } from "#support/fuzz.js";
import { Author, CHANGES, EVERYTHING, ids, newestFirst, PROFILE } from "#support/nostr.js";
import { REPLY, TOPIC, VALUE, valueFilter } from "#support/nostr.js";

const START = 1.7e9;
const authors = [1, 2, 3, 4].map((n) => new Author(Buffer.alloc(32, n)));
const pubkeys = authors.map(({ pubkey }) => pubkey);
const keys = Array.from({ length: 60 }, (_, n) => `key${n}`);
const tagged = keys.map((key) => `${TOPIC}:${key}`);

let draws = 0;
const random = (below) => parseInt(sha256(`${draws++}`).slice(0, 8), 16) % below;
const events = Array.from({ length: 700 }, (_, n) => {
  const [author, fields] = [authors[random(3)], { created_at: START + random(40) }];
  if (n % 50 === 0) return author.profile({ n }, { ...fields, tags: [["d", tagged[1]]] });
  // One document is longer than a page, and some values are larger than one.
  if (n % 2 === 0) return author.add(keys[random(3) ? 0 : random(60)], n, fields);
  const event = author.value(keys[random(60)], "x".repeat(n % 31 === 0 ? 100_000 : 1), fields);
  const extra = [["e", `${random(3)}`], ["k", tagged[random(2)]], ["t", "more"], ["x"]][random(6)];
  return extra ? author.sign({ ...event, tags: [...event.tags, extra] }) : event;
});
const slot = ({ kind, id, pubkey, tags }) =>
  kind === CHANGES ? id : `${kind} ${pubkey} ${kind === VALUE && tags[0]}`;
const oldestFirst = events.toSorted(newestFirst).reverse();
const held = [...new Map(oldestFirst.map((e) => [slot(e), e])).values()].sort(newestFirst);

const store = new LmdbStore(tempDir(), "create", { dialect: nostrDialect(TOPIC) });
const config = loadConfig({ threads: 0, dialect: "nostr", topic: TOPIC }, {});
const relay = new Relay({ store, log: createLogger("silent") }, config);
t.teardown(() => relay.close().then(() => store.close()));
const outcomes = await Promise.all(events.map((e) => relay.put(e, { kind: "client", id: "" })));
assert(outcomes.every(({ ok }) => ok));

/** The answer, and how many rows the store gave for it. */
function ask(...inputs) {
  let rows = 0;
  const counting = { seq: store.seq, since: (...args) => store.since(...args) };
  for (const call of ["get", "document", "timeline"]) {
    counting[call] = (...args) => {
      const result = store[call](...args);
      rows += result?.length ?? 1;
      return result;
    };
  }
  counting.fetch = (...args) => store.fetch(...args);
  const filters = inputs.map((input) => readFilter(input, TOPIC));
  const { policy, now } = relay;
  const query = new Query({ store: counting, policy, config, now }, filters, () => false);
  const found = [];
  while (!query.done) found.push(...query.step().map((json) => json.slice(7, 71)));
  return { found, rows };
}

const some = (values, maxLength = 3) => fc.array(fc.constantFrom(...values), { maxLength });
const time = fc.integer({ min: START - 1, max: START + 41 });
const fields = {
  ids: some([...ids(events), "no id"], 6),
  authors: some(pubkeys),
  kinds: some([VALUE, VALUE, CHANGES, CHANGES, PROFILE, REPLY, 1]),
  "#d": some([...tagged, "other:key0"], 40),
  "#k": some(tagged.slice(0, 3)),
  "#t": some([TOPIC, "more", "other"]),
  "#e": some(["0", "1"]),
  "#c": some(["COUNTER", "MAP"]),
  since: time,
  until: time,
  limit: fc.oneof(fc.nat(5), fc.nat(400)),
};
/** Few fields at a time, or hardly any filter would match anything. */
const filter = fc
  .tuple(fc.subarray(Object.keys(fields), { maxLength: 3 }), fc.record(fields))
  .map(([names, all]) => Object.fromEntries(names.map((name) => [name, all[name]])));
const keyed = fc.oneof(
  fc.shuffledSubarray(keys).map((names) => valueFilter(...names)),
  fields["#k"].map((names) => ({ kinds: [CHANGES], "#k": names })),
);
const anyFilter = fc.oneof(
  filter,
  fc.tuple(filter, keyed).map(([loose, exact]) => ({ ...loose, ...exact })),
);

t.test("a request gets the newest matches of each filter, in order and once", (t) => {
  const property = fc.property(fc.array(anyFilter, { minLength: 1, maxLength: 3 }), (filters) => {
    const each = filters.flatMap((f) => held.filter((e) => matchFilter(f, e)).slice(0, f.limit));
    assert.deepEqual(ask(...filters).found, ids([...new Set(each)].sort(newestFirst)));
  });
  return fuzz(t, property, { examples: [[[{}]], [[{ ...EVERYTHING, limit: 50 }]]] });
});

t.test("a live event matches where it does for nostr-tools", (t) => {
  const property = fc.property(anyFilter, (input) => {
    const filter = readFilter(input, TOPIC);
    for (const event of events) assert.equal(matches(filter, event), matchFilters([input], event));
  });
  return fuzz(t, property, { share: 0.4 });
});

t.test("the filters of Tool Db's client read about as many rows as they return", async (t) => {
  const quiet = authors[3];
  const own = `:${quiet.pubkey}.name`;
  const old = { created_at: START - 100 };
  for (const event of [
    quiet.value(own, 1, old),
    quiet.add("new", 1, old),
    quiet.profile({}, old),
  ]) {
    await relay.put(event, { kind: "client", id: "" });
  }
  const by = { authors: [quiet.pubkey] };
  for (const [count, filter] of [
    [1, { ...valueFilter(own), ...by }],
    [0, valueFilter("missing")],
    [1, { kinds: [CHANGES], "#k": [`${TOPIC}:new`], "#c": ["COUNTER"] }],
    [1, { kinds: [PROFILE], ...by }],
    [2, { ...EVERYTHING, ...by }],
    [0, { kinds: [REPLY], "#e": ["0"], ...by }],
    [5, { limit: 5 }],
  ]) {
    const { found, rows } = ask(filter);
    t.equal(found.length, count);
    t.ok(rows <= count + 1, `${rows} rows for ${JSON.stringify(filter).slice(0, 40)}`);
  }
});
