// This build against one of the first release. A ratio above 1 means that this one takes more.
import { startNode } from "#support/daemon.js";
import { p256Author } from "#support/authors.js";
import { startPeer } from "#support/mesh.js";
import { buildFirstRelease } from "#support/release.js";
import { App } from "../lib/app.js";
import { Driver, holds } from "../lib/node.js";
import { inTurns } from "../lib/turns.js";
import { classic } from "../lib/wires.js";
import { presign, RECORDS, sample, team, times } from "../lib/workload.js";

export default async function release(bench) {
  const { report, count } = bench;
  const builds = { first: await buildFirstRelease(), now: undefined };
  const start = async (make) => ({ first: await make(builds.first), now: await make(builds.now) });
  async function compare(servers, rounds, names, round) {
    const results = await inTurns(servers, rounds, round);
    for (const [field, what] of Object.entries(names)) {
      report.figure(what, results(field).now / results(field).first, "×", { atMost: 1.1 });
    }
  }

  const drivers = await start((bin) => Driver.start(bench, { bin }));
  const [authors, size] = [team(), count(RECORDS / 2)];
  const known = [];
  const putting = (signers) => () => {
    const records = presign(signers(), size);
    known.push(...records);
    return (driver) => driver.put(records);
  };
  const reading = (read) => () => {
    const records = sample(known, 2 * size);
    return (driver) => read(driver, records);
  };
  const put = { cpu: "CPU per put", main: "its main thread's part" };
  await compare(
    drivers,
    9,
    put,
    putting(() => authors),
  );
  for (const [what, read] of Object.entries({
    "duplicate put": (driver, records) => driver.put(records, "Duplicate"),
    get: (driver, records) => driver.get(records),
    "prefix query": (driver, records) => driver.query(records.map(({ k }) => k)),
  })) {
    await compare(drivers, 5, { cpu: `CPU per ${what}` }, reading(read));
  }

  const held = known.length;
  const joining = { seconds: "a fresh node takes in 100,000 records" };
  await compare(drivers, 1, joining, () => async (driver) => {
    const bin = driver === drivers.first ? builds.first : builds.now;
    const [fresh, started] = [await startPeer(bench, [driver.node], { bin }), performance.now()];
    await holds(fresh, held);
    const seconds = (performance.now() - started) / 1000;
    await fresh.stop();
    return { seconds };
  });
  const fresh = putting(() => team(p256Author, size));
  await compare(drivers, 2, { cpu: "CPU per put of a new author" }, fresh);

  const apps = await start(async (bin) =>
    App.open(bench, classic, await startNode(bench, { bin })),
  );
  const writing = (length, measure) => () => {
    const writes = times(count(length), (n) => classic.write(authors[n % authors.length]));
    return (app) => measure(app, writes);
  };
  const trickle = writing(60, (app, writes) => app.trickle(writes, count(500)));
  await compare(apps, 5, { cpu: "CPU per delivery, one put at a time" }, trickle);
  const delays = { p50: "put to subscriber, p50", p99: "put to subscriber, p99" };
  await compare(
    apps,
    3,
    delays,
    writing(600, (app, writes) => app.latency(writes)),
  );

  for (const { node } of Object.values(drivers)) await node.stop();
  await compare(drivers, 7, { ms: "start-up" }, () => async ({ node }) => {
    const started = performance.now();
    const again = await node.restart();
    const ms = performance.now() - started;
    await again.stop();
    return { ms };
  });
}
