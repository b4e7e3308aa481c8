import { setTimeout as sleep } from "node:timers/promises";
import { patientPeer } from "#support/patient.js";
import { circuitRelayTransport } from "@libp2p/circuit-relay-v2";
import { identify } from "@libp2p/identify";
import { multiaddr } from "@multiformats/multiaddr";
import t from "tap";
import { startNode } from "#support/daemon.js";
import { until } from "#support/wait.js";

async function relayedPair(t, limits) {
  const node = await startNode(t, { config: { limits } });
  const peer = (listen) => {
    // Identifying the relay makes a peer renew a short reservation, at a moment of its own.
    const services = { identify: identify({ runOnConnectionOpen: false }) };
    return patientPeer(t, {
      transports: [circuitRelayTransport()],
      addresses: { listen },
      services,
    });
  };
  const caller = await peer([]);
  const listener = await peer([`${node.tcp}/p2p-circuit`]);
  const address = multiaddr(`${node.tcp}/p2p-circuit/p2p/${listener.peerId}`);
  return { listener, dial: () => caller.dial(address, { force: true }) };
}

t.jobs = 2;

t.test("a circuit ends after circuitMs", async (t) => {
  const { dial } = await relayedPair(t, { circuitMs: 4000 });
  const started = performance.now();
  const circuit = await dial();
  await until("its end", () => circuit.status !== "open");
  t.ok(performance.now() - started >= 3900);
  t.ok(await dial(), "the reservation outlives it");
});

t.test("a reservation lapses after reservationMs", async (t) => {
  const { dial } = await relayedPair(t, { reservationMs: 5000 });
  const circuit = await dial();
  await until("its end", () => circuit.status !== "open");
  await t.rejects(dial(), /NO_RESERVATION/);
});

t.test("a js-libp2p peer keeps its address when it discovers the relay that it has", async (t) => {
  const { listener } = await relayedPair(t, {});
  const transports = listener.components.transportManager.getTransports();
  const { reservationStore } = transports.find((transport) => transport.reservationStore);
  // A reservation's end is rounded to seconds, which can make it look longer at first.
  await sleep(600);
  await reservationStore.addRelay(listener.getPeers()[0], "discovered");
  t.not(listener.getMultiaddrs().length, 0);
});
