// Catch-up, the cost of reconciliation, and ten nodes.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { cable, SECRET, startPeer } from "#support/mesh.js";
import { bounded } from "../lib/link.js";
import { cpuTime } from "../lib/measure.js";
import { connect, Driver, holds, message, reaches, status, subscribe } from "../lib/node.js";
import { deal, presign, RECORDS, team, times } from "../lib/workload.js";

const NODES = 10;

/** The µs of CPU that both nodes spend on one round. The settings make rounds follow at once. */
async function idleRound(bench, pair) {
  const sum = (values) => values.reduce((a, b) => a + b);
  const rounds = async () => sum((await Promise.all(pair.map(status))).map((s) => s.mesh.rounds));
  await sleep(bench.count(15_000));
  const [before, cpu] = [await rounds(), sum(pair.map(cpuTime))];
  await sleep(Math.max(500, bench.count(15_000)));
  return (sum(pair.map(cpuTime)) - cpu) / ((await rounds()) - before);
}

async function twoNodes(bench) {
  const { report, count } = bench;
  const authors = team();
  const batches = times(5, () => presign(authors, count(RECORDS)));
  const records = batches.flat();

  let source = await Driver.attach(bench, await startPeer(bench, [], { hidden: true }));
  let seconds = 0;
  for (const batch of batches) seconds += batch.length / (await source.put(batch)).rate;
  const link = await cable(bench, source.node);
  const fresh = await startPeer(bench, [link], { hidden: true });
  const started = performance.now();
  await holds(fresh, records.length);
  const catchUp = (performance.now() - started) / 1000;
  const copy = await Driver.attach(bench, fresh);
  await copy.get(records);
  report.figure("a fresh node takes in 100,000 records", records.length / catchUp, "/s");
  report.figure("against the same as puts to a fresh node", seconds / catchUp, "×", {
    atLeast: 0.7,
  });

  const member = { hidden: true, env: SECRET };
  await source.node.stop();
  source = await Driver.attach(bench, await source.node.restart(member));
  const config = { mesh: { trustCluster: true } };
  const trusting = await startPeer(bench, [await cable(bench, source.node)], { ...member, config });
  const joinedAt = performance.now();
  await holds(trusting, records.length);
  const trusted = (seconds * 1000) / (performance.now() - joinedAt);
  await trusting.stop();
  report.figure("the same with mesh.trustCluster", trusted, "×", { atLeast: 3 });
  await reaches(fresh, "the restarted source", ({ peers }) => peers[0]?.synced);

  // Their times are spread over the whole store, which is the costly case.
  link.cut();
  const strays = times(10, (n) =>
    authors[0].record(`stray-${n}`, n, { t: records[Math.floor((records.length * n) / 10)].t }),
  );
  await Promise.all([source.put(strays.slice(0, 5)), copy.put(strays.slice(5))]);
  const bytes = link.bytes();
  link.mend();
  for (const { node } of [source, copy]) {
    await holds(node, records.length + strays.length);
    await reaches(node, "the round's end", ({ peers }) => peers[0]?.synced);
  }
  const spent = (link.bytes() - bytes) / 1000;
  report.figure("TCP payload to reconnect and settle 10 differences", spent, "KB", { atMost: 100 });

  const eager = { hidden: true, config: { mesh: { syncIntervalMs: 100 } } };
  const costs = [];
  await Promise.all([source.node.stop(), copy.node.stop()]);
  for (const repos of [[], [source.node.repo, copy.node.repo]]) {
    const first = await startPeer(bench, [], { ...eager, repo: repos[0] });
    const address = (await cable(bench, first)).tcp;
    const pair = [first, await startPeer(bench, [address], { ...eager, repo: repos[1] })];
    costs.push(await idleRound(bench, pair));
    await Promise.all(pair.map((node) => node.stop()));
  }
  report.figure("CPU of an idle round, no records", costs[0] / 1000, "ms");
  report.figure("CPU of an idle round, 100,000 records", costs[1] / 1000, "ms", {
    atMost: (2 * costs[0]) / 1000,
  });
}

async function tenNodes(bench) {
  const { report, count } = bench;
  const nodes = [await startPeer(bench, [])];
  while (nodes.length < Math.max(3, count(NODES))) nodes.push(await startPeer(bench, [nodes[0]]));
  for (const node of nodes) await reaches(node, "peers", ({ peers }) => peers.length >= 2);
  // Gossip thins its mesh out over a few heartbeats.
  await sleep(count(10_000));

  const records = presign(team(), count(5000), "room-");
  const arrivals = [];
  for (const node of nodes) {
    const [subscriber, keys] = [await connect(bench, node), new Set()];
    await subscribe(subscriber, ["room-"]);
    arrivals.push(
      new Promise((resolve) => {
        subscriber.onMessage = (text) =>
          keys.add(JSON.parse(text).data.k).size === records.length && resolve();
      }),
    );
  }
  await Promise.all(
    deal(records, nodes.length).map(async (hand, index) => {
      const writer = await connect(bench, nodes[index]);
      for (const data of hand) {
        assert.ok(JSON.parse(await writer.exchange([message("put", { data })])).ok);
      }
    }),
  );
  await bounded(Promise.all(arrivals), "every put at every node");

  const stats = (await Promise.all(nodes.map(status))).map(({ mesh }) => mesh);
  const copies = stats.reduce((sum, each) => sum + each.gossipRecords + each.syncRecords, 0);
  const needed = records.length * (nodes.length - 1);
  report.figure("ten nodes: puts that reached every subscriber", records.length, "");
  report.figure("ten nodes: duplicates per record and node", copies / needed - 1, "");
}

export default async function mesh(bench) {
  await twoNodes(bench);
  await tenNodes(bench);
}
