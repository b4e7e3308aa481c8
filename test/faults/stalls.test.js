// Here the passing of time is the fault, so these tests do sleep.
import { setTimeout as sleep } from "node:timers/promises";
import t from "tap";
import { answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { nodeWithClock } from "#support/clock.js";
import { startNode } from "#support/daemon.js";
import { complaints, health, putAll, times } from "#support/limits.js";
import { agreement, cable, joined, startPeer } from "#support/mesh.js";
import { connectPatiently } from "#support/patient.js";
import { connect, TRANSPORTS } from "#support/wire.js";

const ann = p256Author();
const batch = (prefix, options) => times(100, (n) => ann.record(`${prefix}/${n}`, n, options));
const VERIFIED = new Set(["Verified"]);

t.jobs = 3;

t.test("a node that is suspended for 30 s carries on, and catches up", async (t) => {
  // Were pings timed and not counted, this node would find all its clients dead.
  const node = await startNode(t, { config: { limits: { pingIntervalMs: 5000 } } });
  const peer = await startPeer(t, [node]);
  await joined(node, peer);
  const wires = await Promise.all(
    TRANSPORTS.map((transport) => connectPatiently(t, node, transport)),
  );
  for (const wire of wires) await wire.subscribe("peer/99");

  node.child.kill("SIGSTOP");
  await putAll(await connect(t, peer), batch("peer"));
  const ids = wires.map((wire, n) => wire.send({ type: "put", data: ann.record(`own/${n}`, n) }));
  await sleep(30_000);
  node.child.kill("SIGCONT");

  for (const [n, wire] of wires.entries()) {
    t.match(await wire.next(({ id }) => id === ids[n]), { result: "Verified" });
    t.ok(await wire.pushed("peer/99"));
  }
  t.equal((await agreement(t, [node, peer])).length, 103);
  t.equal(await health(node), 200);
  t.same(complaints(node), []);
});

t.test("a link that stalls for 15 s is kept, and carries what waited", async (t) => {
  const node = await startPeer(t, [], { hidden: true });
  const link = await cable(t, node);
  const peer = await startPeer(t, [link], { hidden: true });
  await joined(node, peer);
  const client = await connectPatiently(t, link, "libp2p-tcp");
  await client.subscribe("near/99");

  link.stall();
  await putAll(await connect(t, node), batch("near"));
  await putAll(await connect(t, peer), batch("far"));
  const ids = batch("client").map((data) => client.send({ type: "put", data }));
  await sleep(15_000);
  link.mend();

  const acks = await Promise.all(ids.map((id) => client.next((reply) => reply.id === id)));
  t.same(new Set(acks.map(({ result }) => result)), VERIFIED);
  t.ok(await client.pushed("near/99"));
  t.equal((await agreement(t, [node, peer])).length, 300);
  t.notOk([node, peer].some(({ logs }) => logs.all.some(({ msg }) => msg === "a peer left")));
});

t.test("a clock that steps back loses nothing", async (t) => {
  const rules = [{ prefix: "", ttlSeconds: 86_400, writesPerMinute: 1000 }];
  const config = { rules, mesh: { syncIntervalMs: 500 } };
  const { node, setClock } = await nodeWithClock(t, { config });
  const peer = await startPeer(t, [node]);
  const wire = await connect(t, node);
  const before = batch("before");
  await putAll(wire, before);

  await setClock(-3_600_000);
  t.same(await wire.get("before/0"), before[0]);
  t.same(new Set(await putAll(wire, batch("during", { t: Date.now() - 3_600_000 }))), VERIFIED);
  t.equal(await wire.result(ann.record("ahead", 1)), "InvalidTimestamp", "a client is told");
  await putAll(await connect(t, peer), batch("peer"));
  await node.logs.take(({ key, result }) => /^peer/.test(key) && result === "InvalidTimestamp");

  await setClock(0);
  t.equal((await agreement(t, [node, peer])).length, 300);
  t.notOk(node.logs.all.some(({ msg }) => /left/.test(msg)));
  t.equal((await answer(node, "status")).mesh.forgeries, 0);
});
