import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { atEachDoor } from "#support/doors.js";
import { onEachTransport, recordOfSize, times } from "#support/limits.js";
import { holdings } from "#support/mesh.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
const change = (key, value) => ({ t: "SET", k: key, v: value, a: ann.address, i: 0 });
const document = (key, name, value) => ann.record(key, [change(name, value)], { c: "MAP" });

function documentOfSize(key, name, bytes) {
  const empty = Buffer.byteLength(JSON.stringify(document(key, name, "")));
  return document(key, name, "x".repeat(bytes - empty));
}

const limits = { recordBytes: 5000, keyBytes: 100, nesting: 8, crdtBytes: 8000, crdtRecords: 3 };

atEachDoor(
  t,
  "a record is taken at each limit, and refused one past it",
  { limits },
  async (t, door) => {
    const within = [
      recordOfSize(ann, "size/at", 5000),
      ann.record("é".repeat(50), "a key counts in bytes"),
      ann.record("nesting/at", nested(8)),
      ...times(3, (n) => document("many", `change ${n}`, n)),
      documentOfSize("large/at", "first", 4000),
      documentOfSize("large/at", "second", 4000),
      documentOfSize("large/past", "first", 4000),
    ];
    const past = [
      recordOfSize(ann, "size/past", 5001),
      ann.record(`${"é".repeat(50)}x`, 1),
      ann.record("nesting/past", nested(9)),
      document("many", "one more", 1),
      documentOfSize("large/past", "second", 4001),
    ];
    t.same(
      await door.offer(within),
      times(within.length, () => "Verified"),
    );
    t.same(
      await door.offer(past),
      times(past.length, () => "TooLarge"),
    );
    t.same(new Set(await holdings(door.wire)), new Set(within));
  },
);

onEachTransport(t, "the defaults are 1 MiB, 1,024 bytes and 64 levels", async (t, transport) => {
  const wire = await connect(t, await startNode(t), { transport });
  for (const [limit, make] of [
    [1024 * 1024, (bytes) => recordOfSize(ann, "size", bytes)],
    [1024, (bytes) => ann.record("k".repeat(bytes), 1)],
    [64, (depth) => ann.record("nesting", nested(depth))],
  ]) {
    t.equal(await wire.result(make(limit)), "Verified");
    t.match(await wire.put(make(limit + 1)), { result: "TooLarge", message: String(limit) });
  }
});

t.test("a full CRDT document takes a record that holds all its changes", async (t) => {
  const wire = await connect(t, await startNode(t, { config: { limits } }));
  for (const name of "abc") await wire.put(document("doc", name, 1));
  t.equal(await wire.result(document("doc", "d", 1)), "TooLarge");
  const merged = [...(await wire.get("doc", "crdtGet")).v, change("d", 1)];
  t.equal(await wire.result(ann.record("doc", merged, { c: "MAP" })), "Verified");
  t.equal((await holdings(wire)).length, 1);
});
