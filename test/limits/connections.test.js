import { once } from "node:events";
import { connect as connectTcp } from "node:net";
import t from "tap";
import { Admission } from "#src/network/admission.js";
import { startNode } from "#support/daemon.js";
import { closedWith, health, onEachTransport, times } from "#support/limits.js";
import { cable } from "#support/mesh.js";
import { connectPatiently } from "#support/patient.js";
import { until } from "#support/wait.js";
import { connect, TRANSPORTS } from "#support/wire.js";

const from = (address) => ({ headers: { "x-forwarded-for": address } });
const hangUp = (wire) => wire.socket?.terminate() ?? wire.peer?.stop();

t.test("all transports share the limit on connections", async (t) => {
  const node = await startNode(t, { config: { limits: { connections: 3 } } });
  const wires = await Promise.all(TRANSPORTS.map((transport) => connect(t, node, { transport })));
  for (const [index, transport] of TRANSPORTS.entries()) {
    await t.rejects(connect(t, node, { transport }), transport === "websocket" ? /503/ : undefined);
    await hangUp(wires[index]);
    await until("the free place", () => connect(t, node, { transport }).catch(() => false));
  }
  t.equal(await health(node), 200, "a full node still answers HTTP");
});

t.test("each libp2p stream counts as a connection", async (t) => {
  const node = await startNode(t, { config: { limits: { connections: 1 } } });
  const { peer } = await connect(t, node, { transport: "libp2p-tcp" });
  const second = await connect(t, node, { transport: "libp2p-tcp", peer, ping: false });
  t.equal(await closedWith(second), "TooMany");
});

t.test("behind a trusted proxy", async (t) => {
  const config = {
    trustedProxies: ["127.0.0.1", "10.0.0.0/8"],
    limits: { connectionsPerAddress: 2 },
  };
  const node = await startNode(t, { config });
  const cases = [
    ["an IPv4 address", ["192.0.2.1", "::ffff:192.0.2.1", "192.0.2.1:4711"], "192.0.2.2"],
    ["an IPv6 /64", ["2001:db8::1", "2001:DB8:0:0:f::2", "[2001:db8::3]:4711"], "2001:db8:0:1::1"],
    [
      "the nearest hop that is no proxy",
      ["192.0.2.7, 192.0.2.9", "192.0.2.9, 10.1.1.1", "127.0.0.1, 192.0.2.9"],
      "192.0.2.9, 192.0.2.7",
    ],
  ];
  for (const [name, [first, second, third], neighbour] of cases) {
    t.test(`${name} counts as one address`, async (t) => {
      const [wire] = await Promise.all([first, second].map((one) => connect(t, node, from(one))));
      await t.rejects(connect(t, node, from(third)), /429/);
      t.ok(await connect(t, node, from(neighbour)));
      hangUp(wire);
      await until("the free place", () => connect(t, node, from(third)).catch(() => false));
    });
  }
});

onEachTransport(t, "loopback is exempt, whatever a header says", async (t, transport) => {
  const node = await startNode(t, { config: { limits: { connectionsPerAddress: 1 } } });
  const wires = times(3, () => connect(t, node, { transport, ...from("192.0.2.1") }));
  t.equal((await Promise.all(wires)).length, 3);
});

t.test("the count by address that every door uses", async (t) => {
  const admission = new Admission({ connections: 10_000, connectionsPerAddress: 500 });
  const leaves = times(500, (n) => admission.enter(`2001:db8::${n.toString(16)}`));
  t.ok(leaves.every((leave) => typeof leave === "function"));
  t.equal(admission.enter("2001:db8::ffff"), "connectionsPerAddress");
  leaves.forEach((leave) => leave());
  t.equal(admission.size, 0);
  t.equal(admission.reached("2001:db8::ffff"), undefined);
});

t.test("a libp2p connection has a limit on streams", async (t) => {
  const node = await startNode(t, { config: { limits: { streams: 3 } } });
  for (const transport of TRANSPORTS.slice(1)) {
    const { peer } = await connect(t, node, { transport });
    await connect(t, node, { transport, peer });
    const third = await connect(t, node, { transport, peer });
    const fourth = await connect(t, node, { transport, peer, ping: false }).catch(() => {});
    await (fourth?.stream.status === "open" && fourth.closed);
    t.not(fourth?.stream.status, "open");
    third.stream.abort(new Error("done"));
    t.ok((await connect(t, node, { transport, peer })).pong);
  }
});

t.test("a handshake has a deadline", async (t) => {
  const node = await startNode(t, { config: { limits: { handshakeMs: 2500 } } });
  const greeted = await connect(t, node);
  const dropped = async (port, text) => {
    const socket = connectTcp(port, "127.0.0.1").on("error", () => {});
    socket.resume().write(text);
    await new Promise((resolve) => socket.on("close", resolve));
  };
  const silent = await connect(t, node, { ping: false });
  const babbler = await connect(t, node, { ping: false });
  babbler.sendText("{");
  const halfLibp2p = await connect(t, node, { ping: false });
  halfLibp2p.socket.removeAllListeners("message").send("\x13/multistream/1.0.0\n");
  const stream = await connect(t, node, { transport: "libp2p-tcp", ping: false });

  await Promise.all([
    dropped(node.port, ""),
    dropped(node.port, "GET / HTTP/1.1\r\nhost: node\r\n"),
    dropped(node.p2pPort, ""),
    dropped(node.p2pPort, "\x13/multistream/1.0.0\n"),
    halfLibp2p.closed,
  ]);
  for (const wire of [silent, babbler]) t.match(await wire.closed, { reason: /^HandshakeTimeout/ });
  await stream.next(({ result }) => result === "HandshakeTimeout");
  t.same(await greeted.keys(), [], "one that has spoken may be idle");
});

t.test("pings keep an idle connection, and end a dead one", async (t) => {
  const node = await startNode(t, { config: { limits: { pingIntervalMs: 700 } } });
  const link = await cable(t, node);
  const idle = await Promise.all(TRANSPORTS.map((transport) => connect(t, node, { transport })));
  const dead = await connect(t, node, { autoPong: false });
  const stalled = await connectPatiently(t, link, "libp2p-tcp");
  link.stall();
  for (let ping = 0; ping < 5; ping++) await once(idle[0].socket, "ping");
  await dead.closed;
  await node.logs.take(({ reason }) => reason === "NoPong");
  link.mend();
  await stalled.closed;
  for (const wire of idle) t.same(await wire.keys(), []);
});

t.test("a browser from another origin is refused", async (t) => {
  const node = await startNode(t, { config: { origins: ["https://app.example"] } });
  t.ok(await connect(t, node, { origin: "https://app.example" }));
  await t.rejects(connect(t, node, { origin: "https://other.example" }), /403/);
});
