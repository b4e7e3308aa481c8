import t from "tap";
import { p256Author } from "#support/authors.js";
import { freePort, startNode } from "#support/daemon.js";
import { agreement, joined, left, startPeer } from "#support/mesh.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const bare = (address) => address.replace(/\/p2p\/.*/, "");
const said = (node, pattern) => node.logs.take(({ msg }) => pattern.test(msg));
const hasPeers = (node) => node.logs.all.some(({ msg }) => msg === "a peer joined");

t.jobs = 2;

t.test("nodes meet through a bootstrap node, outlive it and remember each other", async (t) => {
  const hub = await startNode(t);
  const [one, two] = await Promise.all([
    startPeer(t, [`/dns4/localhost/tcp/${hub.p2pPort}`]),
    startPeer(t, [hub.ws]),
  ]);
  await Promise.all([joined(one, two), joined(two, one)]);
  await hub.stop();
  await (await connect(t, one)).put(ann.record("first", 1));
  t.equal((await agreement(t, [one, two])).length, 1);

  t.same(await Promise.all([one.stop(), two.stop()]), [0, 0]);
  const [oneAgain, twoAgain] = [await one.restart({ args: [] }), await two.restart({ args: [] })];
  await (await connect(t, twoAgain)).put(ann.record("second", 2));
  t.equal((await agreement(t, [oneAgain, twoAgain])).length, 2);
});

t.test("a bootstrap peer that is not up yet is dialled until it is", async (t) => {
  const p2pPort = await freePort();
  const early = await startPeer(t, [`/ip4/127.0.0.1/tcp/${p2pPort}`]);
  await said(early, /cannot reach a bootstrap peer/);
  const hub = await startNode(t, { p2pPort });
  t.match(await joined(early, hub), { cluster: false });
});

t.test("the id in a bootstrap address is enforced", async (t) => {
  const [hub, other] = await Promise.all([startNode(t), startNode(t)]);
  const node = await startPeer(t, [`${bare(hub.tcp)}/p2p/${other.peerId}`]);
  t.match((await said(node, /cannot reach/)).cause, /identity key|peer id/i);
  t.notOk(hasPeers(node) || hasPeers(hub));
});

t.test("a node drops a dial to itself", async (t) => {
  const p2pPort = await freePort();
  const node = await startPeer(t, [`/ip4/127.0.0.1/tcp/${p2pPort}`], { p2pPort });
  await said(node, /this node's own/);
  t.notOk(hasPeers(node));
});

t.test("nodes of different topics do not mix", async (t) => {
  const hub = await startNode(t, { args: ["--topic", "cats"] });
  const node = await startPeer(t, [hub], { args: ["--topic", "dogs"] });
  t.match(await said(node, /cannot reach/), { cause: /topic/ });
  t.notOk(hasPeers(node) || hasPeers(hub));
});

t.test("mesh.allow admits only those it lists, and leaves clients alone", async (t) => {
  const friend = await startNode(t);
  await friend.stop();
  const hub = await startNode(t, { config: { mesh: { allow: [friend.peerId] } } });
  const stranger = await startPeer(t, [hub]);
  t.match(await left(hub, stranger), { reason: /mesh.allow/ });
  await joined(hub, await friend.restart({ args: ["--bootstrap", hub.tcp] }));
  const client = await connect(t, hub, { transport: "libp2p-tcp" });
  t.equal(await client.result(ann.record("k", 1)), "Verified");
  t.notOk(hasPeers(stranger));
});

t.test("mesh.deny keeps out a peer id, and an address range", async (t) => {
  const node = await startNode(t);
  await node.stop();
  const hubs = await Promise.all(
    [node.peerId, "127.0.0.0/8"].map((entry) =>
      startNode(t, { config: { mesh: { deny: [entry] } } }),
    ),
  );
  const again = await node.restart({ args: hubs.flatMap(({ tcp }) => ["--bootstrap", tcp]) });
  await Promise.all(hubs.map(() => said(again, /cannot reach/)));
  t.notOk([again, ...hubs].some(hasPeers));
});

t.test("a node with no room turns the next one away, but tells it of others", async (t) => {
  const hub = await startNode(t, { config: { limits: { meshPeers: 1 } } });
  const first = await startPeer(t, [hub]);
  await joined(hub, first);
  const second = await startPeer(t, [hub]);
  t.match(await left(hub, second), { reason: /room|closed|reset/ });
  await joined(second, first);
  t.equal(hub.logs.all.filter(({ msg }) => msg === "a peer joined").length, 1);
});

t.test("pong lists the node and its peers", async (t) => {
  const hub = await startNode(t);
  const node = await startPeer(t, [hub], { args: ["--announce", "/dns4/localhost/tcp/1/wss"] });
  await joined(hub, node);
  const { servers } = (await connect(t, hub)).pong;
  t.match(servers, [
    { host: "127.0.0.1", port: hub.port },
    { host: "localhost", port: 1 },
  ]);
  t.same(servers[1], (await connect(t, node)).pong.servers[0], "as the peer itself signed it");
});
