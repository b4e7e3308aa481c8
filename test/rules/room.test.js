import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { atEachDoor } from "#support/doors.js";
import { health, putAll, recordOfSize, times } from "#support/limits.js";
import { connect } from "#support/wire.js";

const [ann, bob] = [p256Author(), p256Author()];
const quota = { limits: { authorBytes: 2000 } };

atEachDoor(t, "an author's quota holds to the byte", quota, async (t, { offer }) => {
  const first = [recordOfSize(ann, "ann/1", 1000), recordOfSize(bob, "bob/1", 1000)];
  t.same(await offer(first), ["Verified", "Verified"]);
  const second = [recordOfSize(ann, "ann/2", 1000), recordOfSize(bob, "bob/2", 1001)];
  t.same(await offer(second), ["Verified", "QuotaExceeded"]);
});

const cap = { limits: { storeBytes: 2000 + 2 * 38 } };

atEachDoor(t, "the cap counts JSON, and 38 bytes for an unbound record", cap, async (t, door) => {
  t.same(await door.offer([recordOfSize(ann, "first", 1000)]), ["Verified"]);
  t.same(await door.offer([recordOfSize(bob, "past", 1001)]), ["StoreFull"]);
  t.same(await door.offer([recordOfSize(bob, "at", 1000)]), ["Verified"]);
  t.same(await door.wire.keys(), ["at", "first"], "reads go on");
});

t.test("a quota is freed by overwriting, and is kept over a restart", async (t) => {
  const first = await startNode(t, { config: quota });
  await putAll(await connect(t, first), [
    recordOfSize(ann, "a", 1000),
    recordOfSize(ann, "b", 1000),
  ]);
  await first.stop();
  const wire = await connect(t, await first.restart());
  t.equal(await wire.result(ann.record("c", 1)), "QuotaExceeded");
  t.equal(await wire.result(recordOfSize(ann, "a", 1001)), "QuotaExceeded");
  t.equal(await wire.result(recordOfSize(ann, "a", 500)), "Verified");
  t.equal(await wire.result(bob.record("b", "now Bob's")), "Verified");
  t.equal(await wire.result(recordOfSize(ann, "c", 1500)), "Verified");
});

t.test("writers side by side cannot overrun the cap", async (t) => {
  const node = await startNode(t, { config: { limits: { storeBytes: 50_000 } } });
  const wires = await Promise.all(times(4, () => connect(t, node)));
  const record = (key) => recordOfSize(ann, key, 1000, { bound: true });
  const write = (wire, writer) =>
    putAll(
      wire,
      times(40, (n) => record(`${writer}/${n}`)),
    );
  const results = (await Promise.all(wires.map(write))).flat();
  t.equal(results.filter((result) => result === "Verified").length, 50);
  t.equal(results.filter((result) => result === "StoreFull").length, 110);

  const [key] = await wires[0].keys();
  t.equal(await wires[0].result(record(key)), "Verified", "a write that takes no room passes");
  t.equal(await health(node), 200);
});
