// Every way in which a stranger's record reaches a node, behind one interface.
import { startNode } from "./daemon.js";
import { fakeNode } from "./fake-node.js";
import { putAll } from "./limits.js";
import { holdings, joined } from "./mesh.js";
import { until } from "./wait.js";
import { connect, TRANSPORTS } from "./wire.js";

/** Each uses a peer that has no other way to pass its parcels on. */
const MESH_DOORS = {
  async sync(t, node, parcels) {
    await (await fakeNode(t, { parcels })).dial(node.tcp);
  },
  async gossip(t, node, parcels) {
    const peer = await fakeNode(t);
    await peer.dial(node.tcp);
    await Promise.all([joined(node, peer), peer.gossiping()]);
    await peer.publish(parcels);
  },
};

/**
 * Runs a subtest for each door of a node with this config. `offer(records)` takes records in
 * through the door, and resolves with a result code for each. `wire` is a client of the node.
 */
export function atEachDoor(t, name, config, body) {
  return t.test(name, async (t) => {
    t.jobs = 3;
    for (const door of [...Object.keys(MESH_DOORS), ...TRANSPORTS]) {
      t.test(door, async (t) => {
        const node = await startNode(t, { config });
        const send = MESH_DOORS[door];
        const wire = await connect(t, node, send ? {} : { transport: door });
        const offer = async (records) => {
          if (!send) return putAll(wire, records);
          await send(
            t,
            node,
            records.map((record) => ({ record })),
          );
          return Promise.all(records.map((one) => until(one.k, () => resultOf(node, wire, one))));
        };
        await body(t, { wire, offer });
      });
    }
  });
}

/** A node answers no peer, so its store and its log must tell. */
async function resultOf(node, wire, { k, s }) {
  if ((await holdings(wire)).some((held) => held.s === s)) return "Verified";
  return node.logs.all.find(({ msg, key }) => msg === "put refused" && key === k)?.result;
}
