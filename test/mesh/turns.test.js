import t from "tap";
import { serveSync } from "#src/mesh/sync-server.js";
import { encodeFrame } from "#src/protocol/length-prefix.js";
import { Turn, TURN_MS, Turns } from "#src/relay/turns.js";
import { HELLO, onMessages, SYNC } from "#support/fake-node.js";
import { libp2pPeer } from "#support/libp2p.js";
import { times } from "#support/limits.js";
import { Arrivals } from "#support/wait.js";
import { makeCostly } from "#support/work.js";

t.test("a sender rests only once another has had a turn", async (t) => {
  const job = { work() {} };
  makeCostly(t, job, "work");
  const timers = t.capture(globalThis, "setTimeout", setTimeout);
  const resumed = new Arrivals();
  const turn = new Turn(() => resumed.push(true));
  async function rests() {
    turn.time(() => job.work());
    await new Promise(setImmediate);
    const rested = timers().some(({ args: [, ms] }) => ms > TURN_MS);
    await resumed.take();
    timers();
    return rested;
  }
  t.equal(await rests(), false);
  new Turn(() => {}).time(() => {});
  t.equal(await rests(), true);
});

t.test("a peer rests after each costly question", async (t) => {
  const events = [];
  const work = (reply) => () => {
    events.push("work");
    // Timers fire in the order in which they are due, so this one comes before the rest is over.
    setTimeout(() => events.push("rest"), TURN_MS);
    return reply;
  };
  const holdings = { describe: work({ items: [] }), fetch: work("[]") };
  for (const method of Object.keys(holdings)) makeCostly(t, holdings, method);
  const turns = new Turns();
  const inTurn = (task) => turns.take("peer", task);
  const components = { holdings, stats: {}, greet: () => HELLO, inCluster: () => false, inTurn };

  const node = await libp2pPeer(t, { addresses: { listen: ["/ip4/127.0.0.1/tcp/0"] } });
  await node.handle(SYNC, (stream) => serveSync(components, stream, 30_000));
  const stream = await (await libp2pPeer(t)).dialProtocol(node.getMultiaddrs(), SYNC);
  const replies = new Arrivals();
  onMessages(stream, (reply) => replies.push(reply));
  const requests = [
    HELLO,
    { type: "fetch", items: ["0".repeat(76)] },
    { type: "describe", asks: times(4, () => ["", 0]) },
  ];
  turns.take("another", () => {});
  for (const request of requests) stream.send(encodeFrame(JSON.stringify(request)));
  await replies.take(({ length }) => length === 4);
  t.match(events.join(" "), /^(work rest ){4}work/);
});
