// One, two and three nodes on one PostgreSQL, which syncs every commit.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { DEFAULT_LIMITS } from "#src/config/limits.js";
import { decide } from "#src/record/decide.js";
import { toEntry } from "#src/record/entry.js";
import { p256Author } from "#support/authors.js";
import { openStore, skip, startPostgres } from "#support/postgres.js";
import { bounded } from "../lib/link.js";
import { cpuTime, median, percentile } from "../lib/measure.js";
import { connect, Driver, message, subscribe } from "../lib/node.js";
import { deal, presign, RECORDS, sample, team } from "../lib/workload.js";

const FILL_STEP = 10_000;

/** The CPU of all of the server's processes, living or ended, in microseconds. */
function databaseCpu({ child: { pid } }) {
  const ticksOf = (pid) => {
    try {
      const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ");
      return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0);
    } catch {
      return 0;
    }
  };
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").trim().split(" ");
  return [pid, ...children].reduce((sum, pid) => sum + ticksOf(pid), 0) * 10_000;
}

/** Deals requests out to the drivers. Gives their rate, and the µs of CPU for each. */
async function run(server, drivers, texts, watched = drivers) {
  const links = drivers.flatMap(({ links }) => links);
  const hands = deal(texts, links.length);
  const sends = links.map((link, at) => link.prepare(hands[at]));
  const nodesCpu = () => watched.reduce((sum, { node }) => sum + cpuTime(node), 0);
  const before = [performance.now(), nodesCpu(), databaseCpu(server)];
  const replies = await Promise.all(
    links.map((link, at) => link.exchange(hands[at], undefined, sends[at])),
  );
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

/**
 * Commits records straight to the store, with random bytes for signatures, which it does not check.
 * Gives their median rate: what the lock lets through when one writer has nothing else to do.
 */
async function fill(bench, url, total, onRecords) {
  const store = await openStore(bench, url);
  const authors = team(() =>
    Object.assign(p256Author(), { signHash: () => randomBytes(64).toString("hex") }),
  );
  const rates = [];
  while (store.status().records < total) {
    const records = presign(authors, bench.count(FILL_STEP));
    const entries = records.map((record) => toEntry(record));
    const [terms, started] = [{ now: Date.now(), limits: DEFAULT_LIMITS }, performance.now()];
    const commit = (entry) => store.commit((draft) => decide(draft, entry, terms).outcome.result);
    const results = await Promise.all(entries.map(commit));
    rates.push((records.length * 1000) / (performance.now() - started));
    assert.ok(results.every((result) => result === "Verified"));
    onRecords(records);
  }
  await store.close();
  return median(rates);
}

const READS = {
  get: [(key) => message("get", { key }), ({ data }) => data.s],
  "range of 20 keys": [
    (key) => message("query", { key: "", after: key.slice(0, -1), limit: 20 }),
    ({ keys }) => keys.length,
  ],
};

export default async function postgres(bench) {
  if (skip) return console.log(`  skipped: ${skip}`);
  const { report, count } = bench;
  const server = await startPostgres(bench, {});
  const config = { store: server.database() };
  const [authors, drivers, known] = [team(), [], []];
  const remember = (records) =>
    known.push(...sample(records, records.length / 5).map(({ k }) => k));

  async function putFresh(writers, watched) {
    const records = presign(authors, count(RECORDS / 2));
    remember(records);
    return put(server, writers, records, watched);
  }
  /** The medians of three rounds, after one that warms up. */
  async function measure(name, round, target) {
    const rounds = [];
    while (rounds.length < 4) rounds.push(await round());
    const middle = (field) => median(rounds.slice(1).map((costs) => costs[field]));
    report.figure(name, middle("rate"), "/s", target);
    report.figure(`${name}, CPU of the nodes`, middle("nodes"), "µs");
    report.figure(`${name}, CPU of the database`, middle("database"), "µs");
  }
  async function measureReads(size) {
    for (const [name, [ask, found]] of Object.entries(READS)) {
      await measure(`${name} at ${size} records`, async () => {
        const costs = await run(server, [drivers[0]], sample(known, count(RECORDS / 4)).map(ask));
        assert.ok(costs.replies.every(found));
        return costs;
      });
    }
  }

  for (const nodes of ["one node", "two nodes", "three nodes"]) {
    drivers.push(await Driver.start(bench, { config }));
    await measure(`put, ${nodes}`, () => putFresh(drivers), { atLeast: 5000 });
    if (drivers.length === 1) await measureReads("40,000");
  }
  const heard = await putFresh([drivers[0]], [drivers[1]]);
  report.figure("CPU per put heard from another node", heard.nodes, "µs");
  const across = await delays(bench, drivers, presign(authors, count(1500), "room-"));
  report.figure("put to subscriber across nodes, p50", median(across), "ms", { atMost: 10 });
  report.figure("put to subscriber across nodes, p99", percentile(across, 0.99), "ms");

  for (const { node } of drivers.splice(0)) await node.stop();
  report.figure(
    "records through the lock",
    await fill(bench, config.store, count(1e6), remember),
    "/s",
  );
  drivers.push(await Driver.start(bench, { config }));
  await measure("put at 1,000,000 records", () => putFresh(drivers));
  await measureReads("1,000,000");
  await drivers[0].node.stop();
}
