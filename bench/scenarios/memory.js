import { setTimeout as sleep } from "node:timers/promises";
import { startNode } from "#support/daemon.js";
import { privateMemory } from "../lib/measure.js";
import { connect, Driver } from "../lib/node.js";
import { presign, RECORDS, team, times } from "../lib/workload.js";

/** V8 gives memory back up to 100 s after a busy spell. */
const IDLE_MS = 60_000;
const AT_ONCE = 50;

export default async function memory(bench) {
  const { report, count } = bench;
  const idle = async (node) => (await sleep(count(IDLE_MS)), privateMemory(node));
  const [node, busy] = [await startNode(bench), await Driver.start(bench)];
  await busy.put(presign(team(), count(5 * RECORDS)));
  report.figure("private memory, right after 100,000 puts", privateMemory(busy.node) / 1e6, "MB");

  const before = await idle(node);
  report.figure("private memory, idle", before / 1e6, "MB", { atMost: 60 });

  let connections = 0;
  for (; connections < count(5000); connections += AT_ONCE) {
    await Promise.all(times(AT_ONCE, () => connect(bench, node)));
  }
  const each = ((await idle(node)) - before) / connections;
  report.figure("for each of 5,000 idle connections", each / 1000, "KB", { atMost: 12 });
  report.figure(
    "private memory, two minutes after those puts",
    privateMemory(busy.node) / 1e6,
    "MB",
    { atMost: 90 },
  );
}
