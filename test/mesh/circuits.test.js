import { libp2pPeer } from "#support/libp2p.js";
import { circuitRelayTransport } from "@libp2p/circuit-relay-v2";
import { identify } from "@libp2p/identify";
import { multiaddr } from "@multiformats/multiaddr";
import t from "tap";
import { startNode } from "#support/daemon.js";
import { until } from "#support/wait.js";

const limited = { runOnLimitedConnection: true };

function browser(t, listen = []) {
  const services = { identify: identify() };
  return libp2pPeer(t, { transports: [circuitRelayTransport()], addresses: { listen }, services });
}

const reserve = (t, node) => browser(t, [`${node.ws}/p2p-circuit`]);

/** Sends bytes from a new peer to `listener` through the node, and tells how many arrived. */
async function carry(t, node, listener, bytes) {
  let received = 0;
  await listener.handle(
    "/count",
    (stream) => stream.addEventListener("message", ({ data }) => (received += data.byteLength)),
    limited,
  );
  const address = multiaddr(`${node.ws}/p2p-circuit/p2p/${listener.peerId}`);
  const stream = await (await browser(t)).dialProtocol(address, "/count", limited);
  stream.send(new Uint8Array(bytes));
  await until("the end", () => received === bytes || stream.status !== "open");
  return received;
}

t.test("peers that cannot listen reach each other through a node", async (t) => {
  const node = await startNode(t);
  t.equal(await carry(t, node, await reserve(t, node), 2_000_000), 2_000_000);
});

t.test("a circuit ends at its limit of bytes", async (t) => {
  const node = await startNode(t, { config: { limits: { circuitBytes: 100_000 } } });
  t.equal(await carry(t, node, await reserve(t, node), 90_000), 90_000);
  t.ok((await carry(t, node, await reserve(t, node), 2_000_000)) < 2_000_000);
});

t.test("fifty reservations come and go, and a new one still succeeds", async (t) => {
  const node = await startNode(t, { config: { limits: { reservations: 3 } } });
  for (let n = 0; n < 50; n++) await (await reserve(t, node)).stop();
  const holders = [await reserve(t, node), await reserve(t, node), await reserve(t, node)];
  await t.rejects(reserve(t, node), /RESERVATION_REFUSED/, "one past the limit");
  t.equal(await carry(t, node, holders[2], 1000), 1000);
});
