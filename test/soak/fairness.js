import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { p256Author } from "#support/authors.js";
import { connect } from "#support/wire.js";
import { scoped } from "./load.js";

const PAUSE_MS = 5;

/** The times of one client's puts, while another floods the node from a thread of its own. */
export function latencyUnderFlood(node, kind, ms) {
  return scoped(async (t) => {
    const wire = await connect(t, node);
    const author = p256Author();
    const workerData = { url: node.url, kind };
    const flood = new Worker(new URL("flood.js", import.meta.url), { workerData });
    t.teardown(() => flood.terminate());
    await once(flood, "message");

    const took = [];
    for (const end = performance.now() + ms; performance.now() < end; await sleep(PAUSE_MS)) {
      const record = author.record(`quiet/${kind}/${took.length}`, "x".repeat(200));
      const started = performance.now();
      const result = await wire.result(record);
      if (result !== "Verified") throw new Error(`a put was answered with ${result}`);
      took.push(performance.now() - started);
    }
    flood.postMessage("count");
    const [answered] = await once(flood, "message");
    took.sort((a, b) => a - b);
    const percentile = (share) => took[Math.ceil(took.length * share) - 1];
    return { p50: percentile(0.5), p99: percentile(0.99), puts: took.length, answered };
  });
}
