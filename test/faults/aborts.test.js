import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect as connectTcp, createServer } from "node:net";
import { multiaddr } from "@multiformats/multiaddr";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { libp2pPeer } from "#support/libp2p.js";
import { complaints, onEachTransport, times } from "#support/limits.js";
import { startProxy } from "#support/proxy.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const ROUNDS = 70;
const openFiles = ({ child }) =>
  process.platform === "linux" ? readdirSync(`/proc/${child.pid}/fd`).length : 0;

/** A line to the node that breaks each connection after `budget` bytes in one direction. */
async function breakingLine(t, port) {
  const line = { budget: {}, broken: undefined };
  const server = createServer({ noDelay: true }, (near) => {
    const { budget, broken } = line;
    const far = connectTcp({ port, host: "127.0.0.1", noDelay: true });
    const carry = (from, to, left = Infinity) => {
      from.on("error", () => {}).on("close", () => to.destroy());
      from.on("data", (data) => {
        if (left < 0) return;
        to.write(data.subarray(0, left));
        if ((left -= data.length) >= 0) return;
        // Half end with a reset, and half with an orderly close.
        if (left % 2 === 0 || far.connecting) far.end(() => far.destroy());
        else far.resetAndDestroy();
      });
    };
    carry(near, far, budget.sent);
    carry(far, near, budget.received);
    near.on("close", broken);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.teardown(() => server.close());
  const address = `/ip4/127.0.0.1/tcp/${server.address().port}`;
  const url = `ws://127.0.0.1:${server.address().port}`;
  return Object.assign(line, { url, tcp: address, ws: `${address}/ws` });
}

onEachTransport(
  t,
  "clients abort in mid-handshake, mid-frame and mid-reply",
  async (t, transport) => {
    // Were a place not given back each time, these would soon be gone.
    const node = await startNode(t, { config: { limits: { connections: 20 } } });
    const steady = await connect(t, node);
    const record = ann.record("large", "x".repeat(300_000));
    await steady.put(record);
    const files = openFiles(node);
    const line = await breakingLine(t, transport === "libp2p-tcp" ? node.p2pPort : node.port);
    const peer = transport === "websocket" ? undefined : await libp2pPeer(t);

    const handshake = peer ? 500 : 200;
    const budgets = times(ROUNDS, (n) => [
      { sent: Math.floor((n * handshake) / ROUNDS) },
      { sent: 2000 + n * 801 },
      { received: 2000 + n * 4001 },
    ]).flat();
    let greeted = 0;
    for (const budget of budgets) {
      const broken = new Promise((resolve) => Object.assign(line, { budget, broken: resolve }));
      const talk = async () => {
        const wire = await connect(t, line, { transport, peer, ping: false });
        wire.send({ type: "subscribe", key: "large" });
        if (budget.sent) wire.send({ type: "put", data: ann.record("cut", "x".repeat(60_000)) });
        greeted++;
      };
      await Promise.all([talk().catch(() => {}), broken]);
      for (const connection of peer?.getConnections() ?? []) connection.abort(new Error("broken"));
    }

    t.ok(greeted >= 2 * ROUNDS && greeted < 3 * ROUNDS, `${greeted} got past the handshake`);
    await until("the sockets to close", () => openFiles(node) <= files);
    t.same(await steady.keys(), ["large"]);
    t.same(await (await connect(t, node, { transport })).get("large"), record);
    t.same(complaints(node), []);
    t.equal(await node.stop(), 0);
  },
);

t.test("fifty libp2p peers connect at once through one proxy", async (t) => {
  const node = await startNode(t, { config: { limits: { handshakeMs: 60_000 } } });
  const address = `/ip4/127.0.0.1/tcp/${(await startProxy(t, node)).port}/ws`;
  const peers = await Promise.all(times(50, () => libp2pPeer(t)));
  const signal = AbortSignal.timeout(60_000);
  await Promise.all(peers.map((peer) => peer.dial(multiaddr(address), { signal })));
  const write = async (peer, n) => {
    const wire = await connect(t, { ws: address }, { transport: "libp2p-websocket", peer });
    return wire.result(ann.record(`key/${n}`, n));
  };
  t.same(
    await Promise.all(peers.map(write)),
    times(50, () => "Verified"),
  );
});
