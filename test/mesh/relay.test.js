import t from "tap";
import { answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { agreement, cable, joined, startPeer } from "#support/mesh.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const apart = { hidden: true };
/** So that only gossip and nudges can deliver. */
const noInterval = { mesh: { syncIntervalMs: 3_600_000 } };

async function chain(t, options = []) {
  const nodes = [];
  for (let index = 0; index < 3; index++) {
    const links = index === 0 ? [] : [await cable(t, nodes[index - 1])];
    nodes.push(await startPeer(t, links, { ...apart, config: noInterval, ...options[index] }));
  }
  return nodes;
}

t.jobs = 2;

t.test("a chain of three relays from end to end, both ways", async (t) => {
  const [first, middle, last] = await chain(t);
  const [near, far] = await Promise.all([connect(t, first), connect(t, last)]);
  await Promise.all([near.subscribe("far"), far.subscribe("near")]);

  for (let n = 0; n < 20; n++) {
    const [out, back] = [ann.record("near", n), ann.record("far", n)];
    await Promise.all([near.put(out), far.put(back)]);
    t.same(await far.pushed("near"), out);
    t.same(await near.pushed("far"), back);
  }
  const large = ann.record("near", "x".repeat(900_000));
  await near.put(large);
  t.equal((await far.pushed("near")).h, large.h, "also a record too large for gossip");

  const peersOf = ({ logs }) => logs.all.filter(({ msg }) => msg === "a peer joined").length;
  t.same([first, middle, last].map(peersOf), [1, 2, 1], "the ends never met");
});

t.test("a put arrives in every order of connect, subscribe and put", async (t) => {
  const source = await startPeer(t, [], { ...apart, config: noInterval });
  const writer = await connect(t, source);
  const orders = ["csp", "cps", "scp", "spc", "pcs", "psc"];
  for (const order of orders) {
    const link = await cable(t, source);
    link.cut();
    const node = await startPeer(t, [link], { ...apart, config: noInterval });
    const reader = await connect(t, node);
    const record = ann.record(order, "hello");
    const steps = {
      c: () => (link.mend(), joined(node, source)),
      s: () => reader.subscribe(order),
      p: () => writer.put(record),
    };
    for (const step of order) await steps[step]();
    t.same(await reader.pushed(order), record, order);
    await node.stop();
  }
});

t.test("what a node's verifier refuses goes no further, and costs no peer its place", async (t) => {
  const plugin = (db) => void db.addCustomVerification("", ({ v }) => v !== "spam");
  const [first, middle, last] = await chain(t, [{}, { plugin }]);
  await joined(middle, last);
  const writer = await connect(t, first);
  const records = Array.from({ length: 40 }, (_, n) => ann.record(`k${n}`, n % 2 ? "spam" : "ham"));
  await Promise.all(records.map((record) => writer.put(record)));

  const held = await agreement(t, [middle, last], (all) => all.length >= 20);
  t.same(new Set(held.map(({ v }) => v)), new Set(["ham"]));
  t.notOk(middle.logs.all.some(({ msg }) => /left/.test(msg)));
  t.equal((await answer(middle, "status")).mesh.forgeries, 0);
});

t.test("a node that gossip outruns still gets everything", async (t) => {
  const source = await startPeer(t, [], { config: noInterval });
  const slow = await startPeer(t, [source], {
    config: { ...noInterval, limits: { inFlightBytes: 1 } },
  });
  await joined(slow, source);
  const writer = await connect(t, source);
  await Promise.all(Array.from({ length: 3000 }, (_, n) => writer.put(ann.record(`k${n}`, n))));
  t.equal((await agreement(t, [source, slow])).length, 3000);
});
