// From sending a put to its arrival at a subscriber, at a steady 200 puts a second.
import { startNode } from "#support/daemon.js";
import { connectGun, gunGet, gunPut } from "../lib/gun.js";
import { pace, percentile } from "../lib/measure.js";
import { connect, message, subscribe } from "../lib/node.js";
import { startPeerServer } from "../lib/peers.js";
import { presign, team } from "../lib/workload.js";

async function ofNode(bench, records) {
  const node = await startNode(bench);
  const [writer, subscriber] = [await connect(bench, node), await connect(bench, node)];
  await subscribe(subscriber, ["room-"]);
  return pace(
    records,
    ({ data }) => writer.sendAll([message("put", { data })]),
    (arrived) => (subscriber.onMessage = (text) => arrived(JSON.parse(text).data?.k)),
  ).finally(() => node.stop());
}

/** Gun subscribes to one node of its graph, so each record is a field of that node. */
async function ofGun(bench, records) {
  const relay = await startPeerServer(bench, "gun-relay.js");
  const [writer, subscriber] = [await connectGun(bench, relay), await connectGun(bench, relay)];
  await writer.ask([gunPut("room", "name", "lobby")]);
  await subscriber.ask([gunGet("room")]);
  return pace(
    records,
    ({ data: { k, v } }) => writer.prepare([gunPut("room", k, v)])(),
    (arrived) => (subscriber.onMessage = ({ put }) => Object.keys(put?.room ?? {}).map(arrived)),
  );
}

export default async function latency(bench) {
  const { report, flush, count } = bench;
  const records = presign(team(), count(6000), "room-").map((data) => ({ id: data.k, data }));
  const [ours, gun] = [await ofNode(bench, records), await ofGun(bench, records)].map((delays) => ({
    p50: percentile(delays, 0.5),
    p99: percentile(delays, 0.99),
  }));
  report.figure("put to subscriber, p50", ours.p50, "ms", { atMost: 3 });
  report.figure("put to subscriber, p99", ours.p99, "ms", { atMost: gun.p99 + 2 * flush });
  report.figure("Gun: put to subscriber, p50", gun.p50, "ms");
  report.figure("Gun: put to subscriber, p99", gun.p99, "ms");
}
