// The long run of every fuzzer in this folder: npm run fuzz -- [--runs N] [--seed N] [NAME...]
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { Command, InvalidArgumentError } from "commander";

const SUFFIX = ".test.js";
const all = readdirSync(import.meta.dirname)
  .filter((file) => file.endsWith(SUFFIX))
  .map((file) => file.slice(0, -SUFFIX.length));

function wholeNumber(text) {
  if (!/^[1-9]\d{0,9}$/.test(text)) throw new InvalidArgumentError("Give a whole number above 0.");
  return Number(text);
}

const program = new Command("npm run fuzz --")
  .argument("[fuzzers...]", `any of ${all.join(", ")}`, all)
  .option("--runs <n>", "inputs for each quick property", wholeNumber, 50_000)
  .option("--seed <n>", "to repeat an earlier run (default: random)", wholeNumber)
  .parse();
const [names] = program.processedArgs;
const { runs, seed = randomInt(1, 2 ** 31) } = program.opts();
const unknown = names.find((name) => !all.includes(name));
if (unknown) program.error(`There is no fuzzer ${unknown}. Choose from ${all.join(", ")}.`);

console.log(`${runs} runs from seed ${seed}`);
for (const name of names) {
  const started = performance.now();
  // Each property has a deadline for one input, which takes the place of tap's for the file.
  const env = { ...process.env, FUZZ_RUNS: runs, FUZZ_SEED: seed, TAP_TIMEOUT: 0 };
  const file = join(import.meta.dirname, name + SUFFIX);
  const options = { env, encoding: "utf8", maxBuffer: Infinity };
  const { status, stdout, stderr } = spawnSync(process.execPath, [file], options);
  const seconds = Math.round((performance.now() - started) / 1000);
  console.log(`${status === 0 ? "ok    " : "FAILED"} ${name} (${seconds} s)`);
  if (status === 0) continue;
  console.log(`${stdout}${stderr}To repeat: npm run fuzz -- --runs ${runs} --seed ${seed} ${name}`);
  process.exitCode = 1;
}
