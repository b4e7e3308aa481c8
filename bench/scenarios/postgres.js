// One, two and three nodes on one PostgreSQL, which syncs every commit.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { skip, startPostgres } from "#support/postgres.js";
import { bounded } from "../lib/link.js";
import { cpuTime, median, percentile } from "../lib/measure.js";
import { connect, Driver, message, subscribe } from "../lib/node.js";
import { deal, presign, RECORDS, sample, team, times } from "../lib/workload.js";

/** The CPU of the server's living processes. */
function databaseCpu({ child }) {
  const children = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8");
  const cpuOf = (pid) => {
    try {
      return cpuTime({ child: { pid } });
    } catch {
      return 0;
    }
  };
  return children
    .trim()
    .split(" ")
    .reduce((sum, pid) => sum + cpuOf(pid), 0);
}

/** Deals requests out to the drivers. Gives their rate, and the µs of CPU for each. */
async function run(server, drivers, texts, watched = drivers) {
  const links = drivers.flatMap(({ links }) => links);
  const hands = deal(texts, links.length);
  const sends = links.map((link, at) => link.prepare(hands[at]));
  const nodesCpu = () => watched.reduce((sum, { node }) => sum + cpuTime(node), 0);
  const before = [performance.now(), nodesCpu(), databaseCpu(server)];
  const replies = await Promise.all(links.map((link, at) => link.exchange(hands[at], sends[at])));
  const after = [performance.now(), nodesCpu(), databaseCpu(server)];
  const [ms, nodes, database] = after.map((end, at) => (end - before[at]) / texts.length);
  return {
    rate: 1000 / ms,
    nodes,
    database,
    replies: replies.flat().map((text) => JSON.parse(text)),
  };
}

async function put(server, drivers, records, watched) {
  const texts = records.map((data) => message("put", { data }));
  const { replies, ...costs } = await run(server, drivers, texts, watched);
  for (const { result } of replies) assert.equal(result, "Verified");
  return costs;
}

/** From sending a put to one node to its arrival at a subscriber of another, one at a time. */
async function delays(bench, [from, to], records) {
  const [writer, subscriber] = [await connect(bench, from.node), await connect(bench, to.node)];
  await subscribe(subscriber, ["room-"]);
  const all = [];
  for (const data of records) {
    const arrived = new Promise((resolve) => (subscriber.onMessage = resolve));
    const started = performance.now();
    writer.sendAll([message("put", { data })]);
    assert.equal(JSON.parse(await bounded(arrived, "the subscriber")).data.k, data.k);
    all.push(performance.now() - started);
  }
  return all.slice(all.length / 3);
}

export default async function postgres(bench) {
  if (skip) return console.log(`  skipped: ${skip}`);
  const { report, count } = bench;
  const server = await startPostgres(bench, {});
  const config = { store: server.database() };
  const [authors, drivers, known] = [team(), [], []];
  let held = 0;
  const fresh = () => {
    const records = presign(authors, count(RECORDS));
    known.push(...sample(records, records.length / 5).map(({ k }) => k));
    held += records.length;
    return records;
  };

  for (const nodes of ["one node", "two nodes", "three nodes"]) {
    drivers.push(await Driver.start(bench, { config }));
    const rounds = [];
    for (let round = 0; round < 4; round++) rounds.push(await put(server, drivers, fresh()));
    const middle = (field) => median(rounds.slice(1).map((round) => round[field]));
    report.figure(`${nodes}: puts`, middle("rate"), "/s", { atLeast: 5000 });
    report.figure(`${nodes}: CPU per put, nodes`, middle("nodes"), "µs");
    report.figure(`${nodes}: CPU per put, database`, middle("database"), "µs");
  }
  const heard = await put(server, [drivers[0]], fresh(), [drivers[1]]);
  report.figure("CPU per put heard from another node", heard.nodes, "µs");
  const across = await delays(bench, drivers, presign(authors, count(3000), "room-"));
  report.figure("put to subscriber across nodes, p50", median(across), "ms", { atMost: 10 });
  report.figure("put to subscriber across nodes, p99", percentile(across, 0.99), "ms");

  for (const { node } of drivers.splice(1)) await node.stop();
  while (held < count(1e6)) await put(server, drivers, fresh());
  const reads = {
    get: [(key) => message("get", { key }), ({ data }) => data.s],
    "range of 20": [
      (key) => message("query", { key: "", after: key.slice(0, -1), limit: 20 }),
      ({ keys }) => keys.length,
    ],
  };
  for (const [name, [ask, found]] of Object.entries(reads)) {
    const texts = () => sample(known, count(RECORDS)).map(ask);
    const results = [];
    for (const round of times(3, texts)) results.push(await run(server, drivers, round));
    const { rate, nodes, database, replies } = results.at(-1);
    assert.ok(replies.every(found));
    report.figure(`1,000,000 records: ${name}`, rate, "/s");
    report.figure(`1,000,000 records: CPU per ${name}, node`, nodes, "µs");
    report.figure(`1,000,000 records: CPU per ${name}, database`, database, "µs");
  }
  await drivers[0].node.stop();
}
