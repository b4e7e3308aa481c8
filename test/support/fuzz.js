// What every fuzzer shares: how many runs, from which seed, and ways to damage an input.
import fc from "fast-check";

function setting(name) {
  const text = process.env[name];
  if (text === undefined || text === "") return undefined;
  if (!/^\d+$/.test(text)) throw new Error(`${name} must be a whole number, not ${text}`);
  return Number(text);
}

export const SEED = setting("FUZZ_SEED") ?? 1;

/** The runs of a property that takes about a millisecond. */
export const RUNS = setting("FUZZ_RUNS") ?? 500;

/** A run that takes longer has hung. */
const HANG_MS = 30_000;

/**
 * Checks a fast-check property as one assertion of the test `t`. A slow property takes a `share`
 * of the runs. A failure names the seed and the smallest input that shows it.
 */
export async function fuzz(t, property, { share = 1, examples = [] } = {}) {
  const numRuns = Math.ceil(RUNS * share) + examples.length;
  await fc.assert(property, { seed: SEED, numRuns, examples, timeout: HANG_MS });
  t.pass(`${numRuns} runs from seed ${SEED}`);
}

/** A few changes to a run of bytes, for `damage`. */
export const edits = fc.array(
  fc.record({
    at: fc.nat(),
    remove: fc.oneof(fc.nat(2), fc.nat(64)),
    insert: fc.uint8Array({ maxLength: 4 }),
  }),
  { minLength: 1, maxLength: 4 },
);

/** The bytes of `input`, a string or a byte array, after some `edits`. */
export function damage(input, changes) {
  return changes.reduce((bytes, { at, remove, insert }) => {
    const start = at % (bytes.length + 1);
    return Buffer.concat([bytes.subarray(0, start), insert, bytes.subarray(start + remove)]);
  }, Buffer.from(input));
}

/** Any JSON value, with a liking for those that parsers get wrong. */
export const awkwardJson = fc.oneof(
  fc.jsonValue({ maxDepth: 3, stringUnit: "binary" }),
  fc.constantFrom(null, true, 0, -1, 1.5, 1e21, 2 ** 53, "", "\0", "\ud800", "__proto__", [], {}),
  fc.constantFrom('{"__proto__":{"a":1}}', '{"toString":1}', '{"length":1e9}').map(JSON.parse),
);
