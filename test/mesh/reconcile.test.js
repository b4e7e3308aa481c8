import fc from "fast-check";
import t from "tap";
import { CatchUp } from "#src/mesh/catch-up.js";
import { describe, findMissing, fingerprint, printOf } from "#src/mesh/reconcile.js";
import { sha256 } from "#support/authors.js";
import { ListedItems } from "#support/item-set.js";

const item = (time, name) => (1.7e12 + time).toString(16).padStart(12, "0") + sha256(String(name));
const range = (count, make) => Array.from({ length: count }, (_, n) => make(n));

function remoteOf(set, calls = []) {
  const called = (name, result) => (calls.push(name), Promise.resolve(result));
  return {
    root: () => called("root", { ...printOf(set.total()), era: 0 }),
    describe: (asks) =>
      called(
        "describe",
        asks.map((ask) => describe(set, ask)),
      ),
    fetch: (items) => called("fetch", [...items]),
  };
}

t.test("reconciliation finds exactly the naive set difference", async (t) => {
  const spread = fc.constantFrom(1, 300, 1e6, 1e11);
  const sides = fc.constantFrom([8, 1, 1], [200, 1, 1], [0, 1, 1], [1, 0, 9], [1, 9, 0]);
  const property = fc.asyncProperty(fc.nat(1200), spread, sides, fc.nat(), async (...args) => {
    const [count, span, [both, onlyOurs, onlyTheirs], salt] = args;
    const [ours, theirs] = [[], []];
    for (let n = 0; n < count; n++) {
      const dice = parseInt(sha256(`${salt} ${n}`).slice(0, 12), 16);
      const side = (dice >>> 8) % (both + onlyOurs + onlyTheirs);
      if (side < both + onlyOurs) ours.push(item(dice % span, n));
      if (side < both || side >= both + onlyOurs) theirs.push(item(dice % span, n));
    }
    const other = new ListedItems(theirs);
    const walk = {
      ...remoteOf(other),
      range: "",
      root: fingerprint(other.total()),
      enter: () => true,
    };
    const found = [];
    for await (const items of findMissing(new ListedItems(ours), walk)) found.push(...items);
    return found.sort().join() === other.all.filter((each) => !ours.includes(each)).join();
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 80 }));
});

t.test("a round between equal sets asks for the root and nothing else", async (t) => {
  const set = new ListedItems(range(100, (n) => item(n, n)));
  const calls = [];
  const catchUp = new CatchUp({ items: set, remote: remoteOf(set, calls), now: () => 0 });
  t.same((await catchUp.round()).differences, {});
  t.same(calls, ["root"]);
});

function refusing(theirs, result) {
  const state = { calls: [], taken: [], now: 0, result };
  state.catchUp = new CatchUp({
    items: new ListedItems([]),
    remote: remoteOf(theirs, state.calls),
    fetching: new Map(),
    now: () => state.now,
    take: async (parcel) => (state.taken.push(parcel), { result: state.result, key: parcel }),
  });
  return state;
}

t.test("a standing difference costs one request a round, and little when it grows", async (t) => {
  const theirs = new ListedItems(range(3000, (n) => item(n * 1000, n)));
  const { catchUp, calls, taken } = refusing(theirs, "AuthorDenied");
  await catchUp.round();
  t.equal(taken.splice(0).length, 3000);
  calls.length = 0;
  t.same((await catchUp.round()).differences, { AuthorDenied: 3000 });
  t.same(calls, ["root"]);

  theirs.all.push(item(3_000_000, "new"));
  t.same((await catchUp.round()).differences, { AuthorDenied: 3001 });
  t.same(taken, [item(3_000_000, "new")]);
  t.ok(calls.length < 10);
});

t.test("a key that loses its owner is asked for again, and none of 12,000 others", async (t) => {
  const theirs = new ListedItems(range(12_000, (n) => item(n * 50, n)));
  const { catchUp, taken } = refusing(theirs, "CantOverwrite");
  await catchUp.round();
  const [key] = taken.splice(0).slice(-1);
  catchUp.loosen([key]);
  t.same((await catchUp.round()).differences, { CantOverwrite: 12_000 });
  t.same(taken, [key]);
});

t.test("a record refused for now is tried ever more rarely, but never given up", async (t) => {
  const state = refusing(new ListedItems([item(0, 0)]), "CustomVerificationFailed");
  for (; state.now < 3_600_000; state.now += 1000) await state.catchUp.round();
  t.ok(
    state.taken.length > 10 && state.taken.length < 30,
    `${state.taken.length} tries in an hour`,
  );
  t.ok(state.catchUp.due - state.now <= 600_000);
});

t.test("more records to retry than it can remember are still all tried again", async (t) => {
  const state = refusing(new ListedItems(range(10_100, (n) => item(n, n))), "RateLimited");
  await state.catchUp.round();
  Object.assign(state, { now: 60_000, result: "Verified" }).taken.length = 0;
  await state.catchUp.round();
  t.equal(new Set(state.taken).size, 10_100);
});
