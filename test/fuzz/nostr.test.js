// Damaged Nostr messages against a running node: each is answered or ignored, and none is a fault.
import assert from "node:assert/strict";
import fc from "fast-check";
import { getEventHash } from "nostr-tools/pure";
import t from "tap";
import { nostrDialect } from "#src/nostr/dialect.js";
import { STORED_KINDS } from "#src/nostr/event.js";
import { StoredEvent } from "#src/nostr/stored-event.js";
import { WIDEST_RECORD } from "#src/record/sound.js";
import { awkwardJson, damage, edits, fuzz } from "#support/fuzz.js";
import { Author, NostrWire, startNostr, TOPIC, valueFilter } from "#support/nostr.js";

const ann = new Author();
const stored = [ann.value("a", { n: 1 }, { created_at: 1.7e9 + 2 })];
stored.push(ann.add("b", 1, { created_at: 1.7e9 + 1 }), ann.profile({}, { created_at: 1.7e9 }));
const EVENTS = [...stored, ann.request(ann.pubkey, "f", [])];
const FILTER = { ...valueFilter("a"), authors: [ann.pubkey], since: 0, until: 2e9, limit: 5 };

const replacement = fc.oneof(awkwardJson, fc.array(awkwardJson), fc.array(fc.array(fc.string())));
/** One of the objects, with a field or two replaced or left out. */
const changed = (...objects) =>
  fc
    .tuple(
      fc.constantFrom(...objects),
      fc.array(fc.tuple(fc.nat(), fc.option(replacement, { nil: undefined })), { maxLength: 2 }),
    )
    .map(([object, changes]) => {
      const names = Object.keys(object);
      const fields = changes.map(([at, value]) => [names[at % names.length], value]);
      return { ...object, ...Object.fromEntries(fields) };
    });
const filters = fc.array(changed(FILTER, { ids: [stored[0].id], "#e": [""] }), { maxLength: 3 });
const message = fc.oneof(
  changed(...EVENTS).map((event) => ["EVENT", event]),
  filters.map((some) => ["REQ", "fuzzed", ...some]),
  fc.tuple(fc.constantFrom("EVENT", "REQ", "CLOSE", "COUNT"), awkwardJson, awkwardJson),
  fc.constant(["CLOSE", "fuzzed"]),
);
const text = message.map((list) => JSON.stringify(list));
const texts = fc.oneof(
  { weight: 3, arbitrary: text },
  fc.tuple(text, edits).map(([whole, changes]) => damage(whole, changes).toString()),
);

t.test("whatever a client sends, its connection goes on", async (t) => {
  const node = await startNostr(t);
  const wire = await NostrWire.open(t, node);
  await wire.publishAll(stored);
  const property = fc.asyncProperty(fc.array(texts, { size: "+1" }), async (batch) => {
    wire.messages = new wire.messages.constructor();
    batch.forEach((each) => wire.socket.send(each));
    assert.deepEqual(await wire.query({ kinds: STORED_KINDS }), stored);
  });
  await fuzz(t, property, { share: 0.2 });
  t.strictSame(
    node.logs.all.filter(({ level }) => level >= 50),
    [],
  );
});

t.test("an event that is taken is stored as it was signed, whatever its tags and content", (t) => {
  const dialect = nostrDialect(TOPIC);
  const words = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom('],"content":"', "\ud800"));
  const parts = [fc.constantFrom(...stored), fc.array(fc.array(words)), awkwardJson];
  const property = fc.property(...parts, (base, tags, value) => {
    const event = { ...base, tags: [...base.tags, ...tags], content: JSON.stringify(value) };
    event.id = getEventHash(event);
    const entry = dialect.read({ ...event, extra: 1 }, WIDEST_RECORD);
    if ("ok" in entry) return assert.equal(entry.result, "InvalidData");
    assert.deepEqual(JSON.parse(entry.json), event);
    assert.deepEqual(dialect.parse(entry.json), entry);
    const lazy = new StoredEvent(entry.json);
    for (const name of ["id", "pubkey", "created_at", "kind", "tags"]) {
      assert.deepEqual(lazy[name], event[name]);
    }
  });
  return fuzz(t, property);
});
