// npm run bench [-- [--scale 0.1] SCENARIO...]. docs/benchmark.md gives the method.
import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { measureCheck, measureFlush } from "./lib/measure.js";
import { Report } from "./lib/report.js";

const SCENARIOS = [
  "puts",
  "variants",
  "dialects",
  "delivery",
  "latency",
  "memory",
  "growth",
  "documents",
  "editing",
  "mesh",
  "postgres",
  "client",
  "webrtc",
  "calls",
  "release",
];

function usage(problem) {
  console.error(`${problem}\nUsage: npm run bench -- [--scale 0.1] [${SCENARIOS.join("] [")}]`);
  process.exit(2);
}

let args;
try {
  args = parseArgs({ allowPositionals: true, options: { scale: { type: "string" } } });
} catch (error) {
  usage(error.message);
}
const scale = Number(args.values.scale ?? 1);
const unknown = args.positionals.find((name) => !SCENARIOS.includes(name));
if (unknown) usage(`There is no scenario ${unknown}.`);
if (!(scale > 0 && scale <= 1)) usage("--scale must be above 0, and at most 1.");
if (process.platform !== "linux") usage("The benchmark reads /proc, so it needs Linux.");

const report = new Report(scale === 1);
console.log(`${availableParallelism()} × ${cpus()[0].model}, Node ${process.version}`);
if (scale < 1) console.log(`Every count is scaled by ${scale}, so the targets do not apply.`);

for (const name of args.positionals.length > 0 ? args.positionals : SCENARIOS) {
  const { default: scenario } = await import(`./scenarios/${name}.js`);
  const teardowns = [];
  const [check, flush] = [measureCheck(), measureFlush()];
  console.log(`\n${name} (a check takes ${check.toFixed(1)} µs, a flush ${flush.toFixed(2)} ms)`);
  try {
    await scenario({
      ...{ report, check, flush },
      count: (full) => Math.ceil(full * scale),
      teardown: (step) => teardowns.push(step),
    });
  } finally {
    for (const step of teardowns.reverse()) await step();
  }
}
if (report.judged) console.log(`\n${report.summary()}`);
