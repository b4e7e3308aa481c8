// One more change to a CRDT document of 10 changes, and to one of 50,000.
import { startNode } from "#support/daemon.js";
import { change } from "#support/repos.js";
import { App } from "../lib/app.js";
import { median } from "../lib/measure.js";
import { message } from "../lib/node.js";
import { classic } from "../lib/wires.js";
import { team, times } from "../lib/workload.js";

export default async function documents(bench) {
  const { report, count } = bench;
  const node = await startNode(bench, { config: { limits: { crdtBytes: 2 ** 25 } } });
  const app = await App.open(bench, classic, node);
  const authors = team();
  let serial = 0;
  function edit(key) {
    const author = authors[++serial % authors.length];
    const changes = [change(author, `field ${serial}`, serial)];
    const data = author.record(key, changes, { c: "MAP", t: Date.now() });
    return { text: message("crdtPut", { data }) };
  }

  const size = count(2000);
  await app.put(times(count(50_000), () => edit("large")));
  await app.put(times(10 * size, (n) => edit(`small-${n % size}`)));
  const [small, large] = [[], []];
  while (large.length < 5) {
    small.push((await app.put(times(size, (n) => edit(`small-${n}`)))).cpu);
    large.push((await app.put(times(size, () => edit("large")))).cpu);
  }
  report.figure("CPU per change, at 10 changes", median(small) / bench.check, "checks");
  report.figure("at 50,000, against that", median(large) / median(small), "×", { atMost: 1.1 });
}
