// A store of 1,000,000 records beside one of 100,000.
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { countWhileReading } from "../lib/console.js";
import { median } from "../lib/measure.js";
import { Driver } from "../lib/node.js";
import { presign, RECORDS, sample, team } from "../lib/workload.js";

const ROUNDS = 5;

function diskBytes(folder) {
  const names = readdirSync(folder, { recursive: true });
  return names.reduce((sum, name) => sum + statSync(join(folder, name)).blocks * 512, 0);
}

/** A node that holds `total` records, and an even sample of them. */
async function filled(bench, authors, total) {
  const driver = await Driver.start(bench);
  const size = bench.count(RECORDS);
  const known = [];
  let jsonBytes = 0;
  for (let held = 0; held < total; held += size) {
    const records = presign(authors, size);
    await driver.put(records);
    jsonBytes += records.reduce((sum, record) => sum + JSON.stringify(record).length, 0);
    known.push(...sample(records, size / 5).map(({ k, s }) => ({ k, s })));
  }
  return { driver, known, overhead: diskBytes(driver.node.repo) / jsonBytes };
}

export default async function growth(bench) {
  const { report, count } = bench;
  const authors = team();
  const stores = [
    await filled(bench, authors, count(1e5)),
    await filled(bench, authors, count(1e6)),
  ];
  const [small, large] = stores;
  report.figure("disk against JSON, 100,000 records", small.overhead, "×", { atMost: 2.5 });
  report.figure("disk against JSON, 1,000,000 records", large.overhead, "×", { atMost: 2.5 });

  /** The medians for each store. They take turns, so that a change in speed meets both. */
  async function both(measure) {
    const results = [];
    for (let round = 0; round < ROUNDS; round++) {
      results.push([await measure(small), await measure(large)]);
    }
    return [0, 1].map((side) => median(results.map((pair) => pair[side])));
  }
  async function compare(name, run) {
    const [base, grown] = await both(async (store) => (await run(store)).cpu);
    report.figure(`CPU per ${name}, 1,000,000 against 100,000`, grown / base, "×", { atMost: 1.3 });
  }
  await compare("get", ({ driver, known }) => driver.get(sample(known, count(50_000))));
  await compare("prefix query", ({ driver, known }) =>
    driver.query(sample(known, count(20_000)).map(({ k }) => k)),
  );
  await compare("put", ({ driver }) => driver.put(presign(authors, count(RECORDS / 2))));
  await countWhileReading(bench, large, count(1e6));

  for (const { driver } of stores) await driver.node.stop();
  const [base, grown] = await both(async ({ driver }) => {
    const started = performance.now();
    const node = await driver.node.restart();
    const elapsed = performance.now() - started;
    await node.stop();
    return elapsed;
  });
  report.figure("start-up, 100,000 records", base, "ms");
  report.figure("start-up, 1,000,000 records", grown, "ms", { atMost: Math.min(1000, base * 1.1) });
}
