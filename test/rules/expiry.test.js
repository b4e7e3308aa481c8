import t from "tap";
import { p256Author } from "#support/authors.js";
import { nodeWithClock } from "#support/clock.js";
import { cli } from "#support/daemon.js";
import { putAll, recordOfSize } from "#support/limits.js";
import { holdings, joined, startPeer } from "#support/mesh.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const [ann, bob] = [p256Author(), p256Author()];
const HOUR = 3_600_000;
/** A node sweeps as often as its shortest time to live. */
const rules = [
  { prefix: "==brief", ttlSeconds: 3600 },
  { prefix: "brief/", ttlSeconds: 3600 },
  { prefix: "unused/", ttlSeconds: 1 },
];

t.test("an expired record is gone from every kind of read", async (t) => {
  const { node, setClock } = await nodeWithClock(t, { config: { rules: rules.slice(0, 2) } });
  const wire = await connect(t, node);
  const [brief, lasting] = [ann.record("brief/1", 1), ann.record("lasting", 1)];
  await putAll(wire, [brief, lasting]);
  await setClock(HOUR - 300_000);
  t.same(await wire.get("brief/1"), brief);

  await setClock(HOUR + 1000);
  t.equal(await wire.get("brief/1"), null);
  t.same(await wire.keys(), ["lasting"]);
  t.same(await holdings(wire), [lasting]);
  t.equal(await wire.result(brief), "Expired");
});

t.test("expiry frees room but no frozen name, and nothing brings a record back", async (t) => {
  const config = { rules, limits: { authorBytes: 2000 } };
  const { node, setClock } = await nodeWithClock(t, { config });
  const keeper = await startPeer(t, [node]);
  const [wire, kept] = await Promise.all([connect(t, node), connect(t, keeper)]);
  const records = [recordOfSize(ann, "brief/1", 1000), recordOfSize(ann, "==brief", 1000)];
  await putAll(wire, records);
  await until("the copy", async () => (await kept.keys()).length === 2);
  t.equal(await wire.result(ann.record("more", 1)), "QuotaExceeded");

  await setClock(2 * HOUR);
  const later = { t: Date.now() + 2 * HOUR };
  await until("the sweep", async () => (await wire.put(recordOfSize(ann, "more", 2000))).ok);
  t.equal(await wire.result(bob.record("==brief", "mine", later)), "CantOverwrite");
  await node.stop();
  t.match(await cli(["verify", "--repo", node.repo]), { code: 0 });

  // Neither the rule nor the clock stands against them now.
  const again = await node.restart({ config: {}, nodeArgs: [] });
  await joined(again, keeper);
  for (const { k } of records) {
    await again.logs.take(({ key, result }) => key === k && result === "Removed");
  }
  const next = await connect(t, again);
  t.same(await putAll(next, records), ["Removed", "Removed"]);
  t.same(await next.keys(), ["more"]);
  t.equal(await next.result(bob.record("==brief", "mine")), "CantOverwrite");
  t.equal(await next.result(ann.record("==brief", "still Ann's")), "Verified");
});
