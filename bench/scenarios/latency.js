// From sending a put to its arrival at a subscriber, at a steady 200 puts a second.
import { setTimeout as sleep } from "node:timers/promises";
import { startNode } from "#support/daemon.js";
import { connectGun, gunGet, gunPut } from "../lib/gun.js";
import { bounded } from "../lib/link.js";
import { percentile } from "../lib/measure.js";
import { connect, message, subscribe } from "../lib/node.js";
import { startPeerServer } from "../lib/peers.js";
import { presign, team } from "../lib/workload.js";

const INTERVAL_MS = 5;

/** `listen` is given a function to call with each key that arrives. The first third warms up. */
async function pace(records, send, listen) {
  const [sent, delays] = [new Map(), new Map()];
  const done = new Promise((resolve) => {
    listen((key) => {
      if (sent.has(key) && !delays.has(key)) delays.set(key, performance.now() - sent.get(key));
      if (delays.size === records.length) resolve();
    });
  });
  const started = performance.now();
  for (const [index, record] of records.entries()) {
    await sleep(Math.max(0, started + index * INTERVAL_MS - performance.now()));
    sent.set(record.k, performance.now());
    send(record);
  }
  await bounded(done, "the subscriber");
  const warm = records.slice(records.length / 3).map(({ k }) => delays.get(k));
  return { p50: percentile(warm, 0.5), p99: percentile(warm, 0.99) };
}

async function ofNode(bench, records) {
  const node = await startNode(bench);
  const [writer, subscriber] = [await connect(bench, node), await connect(bench, node)];
  await subscribe(subscriber, ["room-"]);
  return pace(
    records,
    (data) => writer.sendAll([message("put", { data })]),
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
    ({ k, v }) => writer.prepare([gunPut("room", k, v)])(),
    (arrived) => (subscriber.onMessage = ({ put }) => Object.keys(put?.room ?? {}).map(arrived)),
  );
}

export default async function latency(bench) {
  const { report, flush, count } = bench;
  const records = presign(team(), count(6000), "room-");
  const [ours, gun] = [await ofNode(bench, records), await ofGun(bench, records)];
  report.figure("put to subscriber, p50", ours.p50, "ms", { atMost: 3 });
  report.figure("put to subscriber, p99", ours.p99, "ms", { atMost: gun.p99 + 2 * flush });
  report.figure("Gun: put to subscriber, p50", gun.p50, "ms");
  report.figure("Gun: put to subscriber, p99", gun.p99, "ms");
}
