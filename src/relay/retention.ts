// Takes records out of the store on the word of an operator, here or elsewhere in the cluster.
import { setImmediate as nextTurn } from "node:timers/promises";
import { joinRemoval, release } from "../record/decide.js";
import { KINDS, removalName, type Removal } from "../record/facts.js";
import { dropRecords } from "../record/holding.js";
import { Draft, type Head } from "../record/state.js";
import type { Store } from "../store/store.js";

export type Target = Pick<Removal, "scope" | "name" | "cluster" | "release">;

export interface SweepOptions {
  /** Count what would go, and change nothing. */
  dryRun?: boolean | undefined;
  /** Called with each key that loses records. */
  onKey?: ((key: string) => void) | undefined;
  signal?: AbortSignal | undefined;
}

export interface Removed {
  keys: number;
  records: number;
  /** The frozen keys that are free again. */
  released: number;
}

/** What is examined between two turns of the event loop. */
export const STEP = 500;

/** Removes the target's records, and keeps out any that were written before `now`. */
export async function remove(
  store: Store,
  target: Target,
  now: number,
  options: SweepOptions = {},
): Promise<Removed> {
  const removal = { ...target, until: now };
  if (!options.dryRun) {
    await store.commit((draft) => joinRemoval(draft, { ...removal, pending: true }));
  }
  // A record may be ahead of the clock, so all go, whatever their time.
  return carryOut(store, removal, Infinity, options);
}

/** Carries out those of the removals that a peer, an import or a stop has left pending. */
export async function finishRemovals(
  store: Store,
  removals: Removal[],
  signal?: AbortSignal,
): Promise<void> {
  for (const removal of removals) {
    const held = await store.load((state) => state.get("removals", removalName(removal)));
    if (held?.pending) await carryOut(store, held, held.until, { signal });
  }
}

async function carryOut(
  store: Store,
  removal: Removal,
  newest: number,
  options: SweepOptions,
): Promise<Removed> {
  const { scope, name } = removal;
  const keys = scope === "key" ? [[name]] : keysUnder(store, scope === "prefix" ? name : "");
  const { until, ...removed } = await sweep(store, removal, keys, newest, options);
  const released = removal.release ? await releaseClaims(store, removal, options) : 0;
  if (!options.dryRun && !options.signal?.aborted) {
    await store.commit((draft) => {
      const held = draft.get("removals", removalName(removal));
      // A later one has come meanwhile, and is pending in its own right.
      if (!held || held.until > Math.max(until, removal.until)) return;
      draft.set("removals", removalName(removal), { ...held, pending: undefined });
    });
  }
  return { ...removed, released };
}

/** Drops the target's records at these keys, up to the time `newest`. */
export async function sweep(
  store: Store,
  target: Target,
  steps: AsyncIterable<string[]> | Iterable<string[]>,
  newest: number,
  { dryRun, onKey, signal }: SweepOptions,
): Promise<{ keys: number; records: number; until: number }> {
  const removed = { keys: 0, records: 0, until: 0 };
  for await (const keys of steps) {
    if (signal?.aborted) break;
    const { losses, until } = await change(store, dryRun, (draft) => {
      const goes = ({ t, seq }: Head): boolean =>
        t <= newest &&
        (target.scope !== "author" || draft.dialect.recordOf(draft.json(seq)).a === target.name);
      const losses = keys
        .map((key) => ({ key, gone: dropRecords(draft, key, goes) }))
        .filter(({ gone }) => gone.length > 0);
      const until = Math.max(0, ...losses.map(({ gone }) => gone.at(-1)?.t ?? 0));
      // In the same commit, so that neither sync nor a replay can bring back what just went.
      if (until > 0) joinRemoval(draft, { ...target, until, pending: undefined });
      return { losses, until };
    });
    removed.until = Math.max(removed.until, until);
    for (const { key, gone } of losses) {
      removed.keys++;
      removed.records += gone.length;
      onKey?.(key);
    }
  }
  return removed;
}

async function releaseClaims(
  store: Store,
  removal: Removal,
  { dryRun, signal }: SweepOptions,
): Promise<number> {
  let released = 0;
  for await (const keys of removal.scope === "key" ? [[removal.name]] : claimedKeys(store)) {
    if (signal?.aborted) break;
    released += await change(store, dryRun, (draft) => {
      if (dryRun) joinRemoval(draft, removal);
      return keys.filter((key) => release(draft, key)).length;
    });
  }
  return released;
}

async function change<T>(store: Store, dryRun = false, make: (draft: Draft) => T): Promise<T> {
  return dryRun ? store.load((state) => make(new Draft(state))) : store.commit(make);
}

export async function* keysUnder(store: Store, prefix: string): AsyncIterable<string[]> {
  for (let after: string | undefined; ; await nextTurn()) {
    const page = await store.range({ prefix, after, limit: STEP, bytes: 0 });
    yield page.map(({ key }) => key);
    if (page.length < STEP) return;
    after = page.at(-1)?.key;
  }
}

/** The items of a range between two others, a step at a time. */
export async function* itemsIn(
  store: Store,
  range: string,
  { after, before }: { after?: string; before?: string } = {},
): AsyncIterable<string[]> {
  for (; ; await nextTurn()) {
    const items = await store.items(range, { after, before, limit: STEP });
    if (items.length > 0) yield items;
    if (items.length < STEP) return;
    after = items.at(-1);
  }
}

async function* claimedKeys(store: Store): AsyncIterable<string[]> {
  for await (const items of itemsIn(store, KINDS.claim)) {
    const facts = await store.fetch(items, Infinity);
    yield facts.flatMap((fact) =>
      typeof fact === "object" && "claim" in fact ? fact.claim.key : [],
    );
  }
}
