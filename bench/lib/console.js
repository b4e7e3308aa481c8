// What the console's longest list costs a node's clients.
import assert from "node:assert/strict";
import { answer } from "#support/admin.js";
import { percentile } from "./measure.js";

/** One client reads without pause while `top` counts the `keys` of the whole store. */
export async function countWhileReading({ report }, { driver, known }, keys) {
  const started = performance.now();
  let top;
  const counted = answer(driver.node, "top").then((result) => (top = result));
  const waits = [];
  while (!top) {
    const asked = performance.now();
    await Promise.race([driver.get([known[waits.length % known.length]]), counted]);
    waits.push(performance.now() - asked);
  }
  assert.ok(top.complete && top.keys >= keys);
  report.figure("top by bytes, 1,000,000 records", (performance.now() - started) / 1000, "s");
  report.figure("a get meanwhile, p99", percentile(waits, 0.99), "ms", { atMost: 20 });
}
