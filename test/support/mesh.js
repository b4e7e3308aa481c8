import { once } from "node:events";
import { connect as connectTcp, createServer } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { freePort, startNode } from "./daemon.js";
import { until } from "./wait.js";
import { connect } from "./wire.js";

export const SECRET = { TOOLDB_CLUSTER_SECRET: "a secret that only these tests know" };

/** An address that nobody can dial. */
const UNDIALLABLE = ["--announce", "/ip4/127.0.0.1/udp/1/quic-v1"];

/** Starts a node that joins the given nodes or multiaddrs. A `hidden` one cannot be discovered. */
export async function startPeer(t, bootstrap, { args = [], hidden, ...options } = {}) {
  if (hidden) {
    args = [...args, ...UNDIALLABLE];
    options.p2pPort = await freePort();
  }
  const addresses = bootstrap.flatMap((peer) => ["--bootstrap", peer.tcp ?? peer]);
  return startNode(t, { ...options, args: [...addresses, ...args] });
}

export function joined(node, peer) {
  return node.logs.take(({ msg, peer: id }) => msg === "a peer joined" && id === peer.peerId);
}

export function left(node, peer) {
  return node.logs.take(({ msg, peer: id }) => msg === "a peer left" && id === peer.peerId, 60_000);
}

/** Every signed record that a node holds. */
export async function holdings(wire) {
  const records = [];
  for (let after; ;) {
    const page = await wire.request({ type: "backlog", key: "", after });
    records.push(...page.records, ...(page.vouched ?? []));
    if (!(after = page.after)) return records;
  }
}

/** Resolves with the records, once all nodes hold the same and `ready` likes them. */
export async function agreement(t, nodes, ready = () => true) {
  const wires = await Promise.all(nodes.map((node) => connect(t, node)));
  const same = async () => {
    const [first, ...others] = await Promise.all(wires.map(holdings));
    return others.every((other) => isDeepStrictEqual(other, first)) && ready(first) && first;
  };
  return until("the nodes to agree", same, 90_000);
}

/** A TCP link to a node's libp2p port that a test can cut or stall. */
export async function cable(t, node) {
  const sockets = new Set();
  let state = "up";
  let bytes = 0;
  const server = createServer({ noDelay: true }, (near) => {
    if (state === "cut") return near.destroy();
    const far = connectTcp(node.p2pPort, "127.0.0.1").setNoDelay();
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on("data", (data) => ((bytes += data.length), to.write(data)));
      from.on("error", () => {}).on("close", () => sockets.delete(from) && to.destroy());
      if (state === "stalled") from.pause();
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const set = (next, change) => {
    state = next;
    sockets.forEach(change);
  };
  const link = {
    tcp: `/ip4/127.0.0.1/tcp/${server.address().port}`,
    /** What it has carried, both ways. */
    bytes: () => bytes,
    cut: () => set("cut", (socket) => socket.destroy()),
    stall: () => set("stalled", (socket) => socket.pause()),
    mend: () => set("up", (socket) => socket.resume()),
  };
  t.teardown(() => {
    link.cut();
    server.close();
  });
  return link;
}
