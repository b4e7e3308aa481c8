// The standard workload on this node, the stock server and Gun; then duplicates and reads.
import { startGun } from "../lib/gun.js";
import { rounds } from "../lib/measure.js";
import { Driver } from "../lib/node.js";
import { startStock } from "../lib/stock.js";
import { presign, RECORDS, sample, team, times } from "../lib/workload.js";

export default async function puts(bench) {
  const { report, check, count } = bench;
  const authors = team();
  const batches = times(6, () => presign(authors, count(RECORDS)));

  const driver = await Driver.start(bench);
  const ours = await rounds((index) => driver.put(batches[index]), batches.length);
  report.figure("CPU per put", ours.cpu / check, "checks", { atMost: 1.5 });
  report.figure("CPU per put, first round", ours.first.cpu / check, "checks");
  report.figure("the main thread's part of a put", ours.main, "µs");
  report.figure("the same, as a share", (100 * ours.main) / ours.cpu, "%");
  report.figure("puts", ours.rate, "/s");
  report.figure("puts, first round", ours.first.rate, "/s");

  const again = await rounds((index) => driver.put(batches[index], "Duplicate"));
  report.figure("CPU per duplicate put", again.cpu / check, "checks", { atMost: 0.4 });
  const gets = await rounds(() => driver.get(sample(batches.flat(), count(50_000))));
  report.figure("CPU per get", gets.cpu / check, "checks", { atMost: 0.4 });
  await driver.node.stop();

  for (const [name, start, atLeast] of [
    ["the stock server", startStock, 6],
    ["Gun", startGun, 1],
  ]) {
    const peer = await start(bench);
    // Both slow down as they fill, so they are given their better round.
    const results = [await peer.put(batches[0]), await peer.put(batches[1])];
    const [best] = results.toSorted((a, b) => b.rate - a.rate);
    await peer.stop();
    report.figure(`${name}: CPU per put`, best.cpu / check, "checks");
    report.figure(`${name}: puts`, best.rate, "/s");
    report.figure(`puts a second, against ${name}`, ours.rate / best.rate, "×", { atLeast });
  }
}
