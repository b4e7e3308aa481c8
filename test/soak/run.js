// Shows that a node under a 256 MB heap stays small and fair: npm run soak -- [--scale 0.01]
import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Command, InvalidArgumentError } from "commander";
import { startNode } from "#support/daemon.js";
import { complaints } from "#support/limits.js";
import { connect, TRANSPORTS } from "#support/wire.js";
import { latencyUnderFlood } from "./fairness.js";
import { cycle, scoped, write } from "./load.js";

const CYCLES = 10_000;
const PUTS = 1_000_000;
const PUTS_PER_AUTHOR = 10;
const FLOOD_MS = 20_000;
const WARM_UP = 0.1;
const DRIFT = 0.1;
const P99_MS = 100;
/** Past the deadline for a handshake, whose timer holds a little of each visitor. */
const REST_MS = 12_000;

function positive(text) {
  if (!(Number(text) > 0)) throw new InvalidArgumentError("Give a number above 0, such as 0.01.");
  return Number(text);
}

const { scale } = new Command("npm run soak --")
  .option("--scale <share>", "the share of the full load to run", positive, 1)
  .parse()
  .opts();

function plugin(db) {
  db.addServerFunction("memory", () => (globalThis.gc(), globalThis.gc(), process.memoryUsage()));
}

async function timed(what, work) {
  const started = performance.now();
  await work();
  console.log(`${what}: ${((performance.now() - started) / 1000).toFixed(1)} s`);
}

async function load(node, share) {
  const cycles = Math.ceil(CYCLES * share);
  for (const transport of TRANSPORTS) {
    await timed(`  ${cycles} cycles on ${transport}`, () => cycle(node, transport, cycles));
  }
  const authors = Math.ceil((PUTS * share) / PUTS_PER_AUTHOR);
  await timed(`  ${authors * PUTS_PER_AUTHOR} puts from ${authors} authors`, () =>
    write(node, authors, PUTS_PER_AUTHOR),
  );
}

async function measure(node, wire) {
  await sleep(REST_MS);
  const { return: memory } = await wire.request({ type: "function", function: "memory" });
  return {
    "heap, KiB": Math.round(memory.heapUsed / 1024),
    "open files": readdirSync(`/proc/${node.child.pid}/fd`).length,
    "files in the repo": readdirSync(node.repo, { recursive: true }).length,
  };
}

function check(passes, text) {
  console.log(`${passes ? "ok    " : "FAILED"} ${text}`);
  if (!passes) process.exitCode = 1;
}

await scoped(async (t) => {
  const node = await startNode(t, {
    plugin,
    nodeArgs: ["--max-old-space-size=256", "--expose-gc"],
  });
  const died = () => {
    console.log(`FAILED the node ended\n${node.stderr()}`);
    process.exit(1);
  };
  node.child.once("close", died);
  const wire = await connect(t, node);

  console.log("Warm-up");
  await load(node, Math.min(scale, WARM_UP));
  const before = await measure(node, wire);
  console.log("Soak");
  await load(node, scale);
  for (const [name, after] of Object.entries(await measure(node, wire))) {
    check(after <= before[name] * (1 + DRIFT), `${name}: from ${before[name]} to ${after}`);
  }

  for (const kind of ["puts", "queries", "subscriptions"]) {
    const ms = Math.max(FLOOD_MS / 4, FLOOD_MS * scale);
    const { p50, p99, puts, answered } = await latencyUnderFlood(node, kind, ms);
    check(
      p99 < P99_MS && answered > 0,
      `beside a flood of ${kind} (${answered} answered): ` +
        `p50 ${p50.toFixed(1)} ms, p99 ${p99.toFixed(1)} ms over ${puts} puts`,
    );
  }
  check(complaints(node).length === 0, `errors from the node: ${JSON.stringify(complaints(node))}`);
  node.child.off("close", died);
});
