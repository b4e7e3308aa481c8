// Many subscribers of one prefix. The cost of the puts themselves is counted in.
import assert from "node:assert/strict";
import { startNode } from "#support/daemon.js";
import { bounded } from "../lib/link.js";
import { rounds, timed } from "../lib/measure.js";
import { connect, message, subscribe } from "../lib/node.js";
import { presign, team, times } from "../lib/workload.js";

export default async function delivery(bench) {
  const { report, check, count } = bench;
  const node = await startNode(bench);
  const writer = await connect(bench, node);
  const subscribers = await Promise.all(times(count(500), () => connect(bench, node)));
  await Promise.all(subscribers.map((link) => subscribe(link, ["room-"])));

  /** Resolves once every subscriber has every record. */
  async function deliver(records) {
    const arrivals = subscribers.map((link) => {
      let left = records.length;
      return new Promise((resolve) => (link.onMessage = (data) => --left === 0 && resolve(data)));
    });
    writer.sendAll(records.map((data) => message("put", { data })));
    for (const last of await bounded(Promise.all(arrivals), "deliveries")) {
      assert.equal(JSON.parse(last).data.s, records.at(-1).s);
    }
  }

  const authors = team();
  const measure = (puts, send) =>
    rounds(() => {
      const records = presign(authors, count(puts), "room-");
      return timed(node, records.length * subscribers.length, () => send(records));
    });
  const burst = await measure(2000, deliver);
  report.figure("CPU per delivery, 500 subscribers", burst.cpu / check, "checks", { atMost: 0.04 });
  report.figure("deliveries", burst.rate, "/s");
  const trickle = await measure(100, async (records) => {
    for (const record of records) await deliver([record]);
  });
  report.figure("CPU per delivery, one put at a time", trickle.cpu / check, "checks");
}
