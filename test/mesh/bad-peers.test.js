import t from "tap";
import { encodeFrame } from "#src/protocol/length-prefix.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { fakeNode, HELLO, onMessages, SYNC } from "#support/fake-node.js";
import { cable, joined, left, SECRET } from "#support/mesh.js";
import { Arrivals, until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const [ann, bob] = [p256Author(), p256Author()];
const forgeries = () =>
  [
    { ...ann.record("changed", 1), v: 2 },
    { ...ann.record("unsigned", 1), s: bob.record("unsigned", 1).s },
    bob.record(ann.privateKey("profile"), 1),
  ].map((record) => ({ record }));

async function meet(t, node, options) {
  const fake = await fakeNode(t, options);
  await fake.dial(node.tcp);
  await Promise.all([joined(node, fake), fake.gossiping()]);
  return fake;
}

t.jobs = 2;

t.test("forged gossip is not passed on, and its sender is dropped and kept out", async (t) => {
  const node = await startNode(t);
  const [forger, honest, witness] = [await meet(t, node), await meet(t, node), await meet(t, node)];
  for (const parcel of forgeries()) await forger.publish([parcel]);
  t.match(await left(node, forger), { reason: /forged/ });

  await honest.publish([{ record: ann.record("real", 1) }]);
  t.match(String(await witness.gossip.take()), /"k":"real"/);
  t.equal(witness.gossip.all.length, 1);
  t.same(await (await connect(t, node)).keys(), ["real"]);
  await t.rejects(connect(t, node, { transport: "libp2p-tcp", peer: forger.peer }));
});

t.test("a peer that serves forged records is dropped", async (t) => {
  const node = await startNode(t);
  const forger = await fakeNode(t, { parcels: forgeries() });
  await forger.dial(node.tcp);
  t.match(await left(node, forger), { reason: /forged/ });
  t.same(await (await connect(t, node)).keys(), []);
});

t.test("what is refused for good is fetched once, and its sender stays", async (t) => {
  const config = { mesh: { syncIntervalMs: 100 }, rules: [{ prefix: "work", pow: 8 }] };
  const node = await startNode(t, { config, env: SECRET });
  const client = await connect(t, node);
  await client.put(ann.record("==name", "Ann's"));
  const parcels = [
    { record: ann.record("work", 1) },
    { record: bob.record("==name", "unproven"), seen: 1 },
    { record: bob.record("==name", "falsely proven"), seen: 1, proof: "A".repeat(43) },
    { record: { ...bob.record("doc", [], { c: "MAP" }), v: [{}] }, vouched: true },
  ];
  let changes = 0;
  const root = () => ({ fingerprint: String(changes++).padStart(32, "0"), era: changes });
  const fake = await meet(t, node, { parcels, replies: { root } });
  for (let round = 0; round < 5; round++) await fake.requests.take(({ type }) => type === "root");

  t.equal(fake.requests.all.filter(({ type }) => type === "fetch").length, 1);
  t.same(await client.keys(), ["==name"]);
  t.equal((await client.get("==name")).v, "Ann's");
  t.equal(node.logs.all.filter(({ msg }) => /another owner/.test(msg)).length, 1);
  t.notOk(JSON.stringify(fake.requests.all).includes(SECRET.TOOLDB_CLUSTER_SECRET));
});

t.test("a cluster's proof is no use to whoever was shown it", async (t) => {
  const node = await startNode(t, { env: SECRET });
  const fake = await fakeNode(t, { replies: { hello: ({ proof }) => ({ ...HELLO, proof }) } });
  await fake.dial(node.tcp);
  t.match(await joined(node, fake), { cluster: false });
});

t.test("a silent or senseless peer is dropped", async (t) => {
  const node = await startNode(t, { config: { limits: { syncSilenceMs: 2000 } } });
  const oneItem = ({ asks: [[range]] }) => [{ items: ["0".repeat(76 - range.length)] }];
  const cases = [
    [{ hello() {} }, /silent/],
    [{ describe() {} }, /silent/],
    [{ root: () => "no" }, /malformed/],
    [{ describe: () => [{ items: ["abc"] }] }, /wrongly/],
    [{ describe: oneItem, fetch: () => [] }, /malformed/],
  ];
  for (const [replies, reason] of cases) {
    const fake = await fakeNode(t, { replies });
    await fake.dial(node.tcp);
    t.match(await left(node, fake), { reason });
  }
});

t.test("a peer that asks and never reads loses its stream", async (t) => {
  const node = await startNode(t);
  const fake = await meet(t, node);
  const stream = await (await fake.dial(node.tcp)).newStream(SYNC);
  const replies = new Arrivals();
  onMessages(stream, (reply) => replies.push(reply));
  stream.send(encodeFrame(JSON.stringify(HELLO)));
  t.match(await replies.take(), { type: "hello", holds: [""] });

  stream.send(Buffer.concat(Array(100).fill(encodeFrame('{"type":"root"}'))));
  await until("a reset", () => stream.status === "reset");
  t.ok(replies.all.length < 20);
});

t.test("of several links to one node, one stays", async (t) => {
  const node = await startNode(t);
  const fake = await meet(t, node);
  await fake.dial(node.ws, { force: true });
  await fake.dial(node.tcp, { force: true });
  await until("one link", () => fake.peer.getConnections().length === 1);
  const client = await connect(t, node);
  await until("gossip to flow", async () => {
    await client.put(ann.record("k", 1));
    return fake.gossip.all.length > 0;
  });
  t.notOk(node.logs.all.some(({ msg }) => msg === "a peer left"));
});

t.test("a peer whose gossip stream overflowed is given a new one", async (t) => {
  const node = await startNode(t, { config: { limits: { unsentBytes: 300_000 } } });
  const link = await cable(t, node);
  const fake = await meet(t, { ...node, tcp: link.tcp });
  const client = await connect(t, node);
  link.stall();
  for (let n = 0; n < 60; n++) await client.put(ann.record(`k${n}`, "x".repeat(100_000)));
  link.mend();
  await until("gossip to flow", async () => {
    await client.put(ann.record("after", 1));
    return fake.gossip.all.some((batch) => batch.includes('"k":"after"'));
  });
  t.ok(fake.gossip.all.filter(({ length }) => length > 100_000).length < 60, "some were dropped");
});
