import t from "tap";
import { p256Author } from "#support/authors.js";
import { agreement, cable, joined, SECRET, startPeer } from "#support/mesh.js";
import { connect } from "#support/wire.js";

const [ann, bob] = [p256Author(), p256Author()];
const member = { hidden: true, env: SECRET };
const conflict = (node) => node.logs.take(({ msg }) => /another owner/.test(msg));

t.jobs = 2;

t.test("two halves that took conflicting writes end up identical", async (t) => {
  const west = await startPeer(t, [], member);
  const bridge = await cable(t, west);
  const east = await startPeer(t, [bridge], member);
  const [farWest, farEast] = await Promise.all(
    [west, east].map(async (node) => startPeer(t, [await cable(t, node)], member)),
  );
  t.match(await joined(east, west), { cluster: true });
  bridge.cut();

  const [left, right] = await Promise.all([connect(t, farWest), connect(t, farEast)]);
  await right.subscribe("==name");
  const now = Date.now();
  const map = { c: "MAP" };
  const first = ann.record("==name", "Ann's");
  const writes = [
    [left, first],
    [right, bob.record("==name", "Bob's, backdated", { t: now - 3_600_000 })],
    [right, bob.record("==other", "Bob's")],
    [left, ann.record("==other", "Ann's")],
    [left, ann.record("public", "older")],
    [right, bob.record("public", "newer")],
    [left, ann.record("tie", "left", { t: now })],
    [right, bob.record("tie", "right", { t: now })],
    [right, ann.record(ann.privateKey("profile"), "older")],
    [left, ann.record(ann.privateKey("profile"), "newer")],
    [left, ann.record("doc", [{ t: "SET", k: "a", v: 1, a: ann.address, i: 0 }], map)],
    [right, bob.record("doc", [{ t: "SET", k: "b", v: 2, a: bob.address, i: 0 }], map)],
  ];
  for (const [wire, record] of writes) {
    t.equal(await wire.result(record), "Verified");
    // Two claims within one millisecond would be a tie.
    for (const stored = Date.now(); Date.now() === stored;);
  }
  await right.pushed("==name");

  bridge.mend();
  await agreement(t, [farWest, west, east, farEast]);
  t.same(await right.pushed("==name"), first, "the loser's subscribers get the winner");
  t.equal((await left.get("==other")).v, "Bob's");
  t.equal((await left.get("public")).v, "newer");
  t.equal((await right.get(ann.privateKey("profile"))).v, "newer");
  t.same((await left.get("doc")).v.map(({ k }) => k).sort(), ["a", "b"]);
  t.equal(await right.result(bob.record("==name", "again")), "CantOverwrite");
});

for (const [name, env] of Object.entries({
  "no secret": {},
  "another secret": { TOOLDB_CLUSTER_SECRET: "not the secret of the cluster" },
})) {
  t.test(`a node with ${name} replicates, but displaces no owner`, async (t) => {
    const inside = await startPeer(t, [], member);
    const link = await cable(t, inside);
    link.cut();
    const outside = await startPeer(t, [link], { hidden: true, env });
    const [insider, outsider] = await Promise.all([connect(t, inside), connect(t, outside)]);
    await outsider.put(bob.record("==name", "Bob's, and first"));
    await insider.put(ann.record("==name", "Ann's"));
    await outsider.put(bob.record("==free", 1));
    await insider.subscribe("==free");

    link.mend();
    t.match(await joined(inside, outside), { cluster: false });
    t.match(await conflict(inside), { key: "==name", author: bob.address, peer: outside.peerId });
    await conflict(outside);
    t.ok(await insider.pushed("==free"));
    t.equal((await insider.get("==name")).a, ann.address);
    t.equal((await outsider.get("==name")).a, bob.address);
  });
}
