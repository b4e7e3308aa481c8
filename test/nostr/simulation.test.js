// The stories of test/mesh/simulation.test.js, lived by clusters of the Nostr dialect.
import t from "tap";
import { nostr } from "../mesh/simulation/nostr.js";
import { simulate } from "../mesh/simulation/story.js";

const SEEDS = Number(process.env.SEEDS ?? 100);
t.setTimeout(0);

t.test("after a heal all nodes hold the same events, and answer a put alike", async (t) => {
  t.setTimeout(0);
  for (let seed = Number(process.env.FIRST_SEED ?? 1); seed <= SEEDS; seed++) {
    const error = await simulate(nostr, seed).catch((error) => error);
    if (error) return t.error(Object.assign(error, { seed }));
  }
  t.pass(`${SEEDS} stories`);
});
