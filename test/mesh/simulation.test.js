// Clusters of three to five nodes live through random stories. SEEDS=10000 runs more of them.
import t from "tap";
import { KINDS } from "#src/record/facts.js";
import { classic } from "./simulation/classic.js";
import { simulate } from "./simulation/story.js";

const SEEDS = Number(process.env.SEEDS ?? 300);
t.setTimeout(0);

/** The first seed that fails, with its error. */
async function firstFailure(form, withheld) {
  for (let seed = Number(process.env.FIRST_SEED ?? 1); seed <= SEEDS; seed++) {
    const error = await simulate(form, seed, withheld).catch((error) => error);
    if (error) return Object.assign(error, { seed });
  }
}

t.test("after a heal all nodes hold the same facts, and answer a put alike", async (t) => {
  t.setTimeout(0);
  t.error(await firstFailure(classic));
});

for (const kind of ["claim", "placement", "removal"]) {
  t.test(`that fails if no ${kind} is reconciled`, async (t) => {
    t.match(await firstFailure(classic, KINDS[kind]), { code: "ERR_ASSERTION" });
  });
}
