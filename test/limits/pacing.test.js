// libp2p's own protocols would queue all that a peer sends and does not read.
import { patientPeer } from "#support/patient.js";
import { circuitRelayTransport } from "@libp2p/circuit-relay-v2";
import { identify } from "@libp2p/identify";
import { multiaddr } from "@multiformats/multiaddr";
import t from "tap";
import { startNode } from "#support/daemon.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const MiB = 1024 * 1024;

function relayedPeer(t, listen = []) {
  return patientPeer(t, {
    transports: [circuitRelayTransport()],
    addresses: { listen },
    services: { identify: identify() },
  });
}

/** How much the node takes of what waits on `stream`, once round trips bring no more progress. */
async function taken(wire, stream, bytes) {
  for (let last; last !== stream.writeBufferLength;) {
    last = stream.writeBufferLength;
    for (let trip = 0; trip < 20; trip++) await wire.keys();
  }
  return bytes - stream.writeBufferLength;
}

t.test("a peer that does not read its pings is held back", async (t) => {
  const node = await startNode(t);
  const wire = await connect(t, node, { transport: "libp2p-tcp", peer: await patientPeer(t) });
  const stream = await wire.peer.dialProtocol(multiaddr(node.tcp), "/ipfs/ping/1.0.0");
  let echoed = 0;
  stream.addEventListener("message", ({ data }) => (echoed += data.byteLength));
  stream.pause();
  stream.send(new Uint8Array(4 * MiB));
  t.ok((await taken(wire, stream, 4 * MiB)) < MiB);
  stream.resume();
  await until("the echo", () => echoed > 2 * MiB);
});

t.test("a relayed circuit is as slow as its reader", async (t) => {
  const node = await startNode(t);
  const reader = await relayedPeer(t, [`${node.tcp}/p2p-circuit`]);
  const wire = await connect(t, node, { transport: "libp2p-tcp", peer: await relayedPeer(t) });
  await wire.peer.dial(multiaddr(`${node.tcp}/p2p-circuit/p2p/${reader.peerId}`));
  const endOf = (peer, name) =>
    peer
      .getConnections()
      .flatMap(({ streams }) => streams)
      .find(({ protocol }) => protocol.endsWith(name));
  const [near, far] = [endOf(wire.peer, "/hop"), endOf(reader, "/stop")];

  // The bytes go on the circuit itself, past the windows of the connection inside it.
  let received = 0;
  far.onData = (data) => (received += data.byteLength);
  far.pause();
  near.send(new Uint8Array(8 * MiB));
  t.ok((await taken(wire, near, 8 * MiB)) < MiB);
  far.resume();
  await until("the rest", () => received >= 8 * MiB);
});
