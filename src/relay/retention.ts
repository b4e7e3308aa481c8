// Takes records out of the store: on the operator's word, or when their time to live has passed.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Rule } from "../config/schema.js";
import type { Store } from "../store/store.js";
import type { Head, Removal } from "../store/tables.js";

export type Target = Pick<Removal, "scope" | "name">;

export interface RemoveOptions {
  /** Count what would go, and change nothing. */
  dryRun?: boolean;
  /** Called with each key that loses records. */
  onKey?: (key: string) => void;
  signal?: AbortSignal;
}

export interface Removed {
  keys: number;
  records: number;
}

/** Keys examined between two turns of the event loop. */
const STEP_KEYS = 500;

/**
 * Removes the target's records, and keeps out any that were written before `now`. A frozen key
 * keeps its owner.
 */
export function remove(
  store: Store,
  target: Target,
  now: number,
  options: RemoveOptions = {},
): Promise<Removed> {
  // A record may be ahead of the clock, so all go, whatever their time.
  return takeDown(store, { ...target, until: now }, Infinity, options);
}

/** Repeats a removal that was made elsewhere. What was written after it stays. */
export function adoptRemoval(store: Store, removal: Removal): Promise<Removed> {
  return takeDown(store, removal, removal.until, {});
}

async function takeDown(
  store: Store,
  removal: Removal,
  newest: number,
  options: RemoveOptions,
): Promise<Removed> {
  const { scope, name } = removal;
  if (!options.dryRun) {
    store.addRemoval(removal);
    await store.flushed();
  }
  const goes = (head: Head): boolean =>
    head.t <= newest && (scope !== "author" || store.latest.entry(head).record.a === name);
  return sweep(store, { scope, name }, goes, options);
}

/** Removes what has outlived a rule's time to live. The owners of frozen keys stay. */
export async function expire(
  store: Store,
  rules: readonly Rule[],
  now: number,
  signal: AbortSignal,
): Promise<void> {
  for (const { prefix, ttlSeconds } of rules) {
    if (ttlSeconds === undefined) continue;
    const horizon = now - ttlSeconds * 1000;
    await sweep(store, { scope: "prefix", name: prefix }, ({ t }) => t <= horizon, { signal });
  }
}

async function sweep(
  store: Store,
  target: Target,
  goes: (head: Head) => boolean,
  { dryRun, onKey, signal }: RemoveOptions,
): Promise<Removed> {
  const removed = { keys: 0, records: 0 };
  for (let after: string | undefined; !signal?.aborted;) {
    const step = nextKeys(store, target, after);
    let until = 0;
    for (const [key, heads] of step) {
      const gone = heads.filter(goes);
      if (gone.length === 0) continue;
      removed.keys++;
      removed.records += gone.length;
      onKey?.(key);
      if (dryRun) continue;
      until = Math.max(until, ...gone.map(({ t }) => t));
      store.keep(
        key,
        heads.filter((head) => !gone.includes(head)),
      );
    }
    if (until > 0) {
      // In the same batch, so that neither sync nor a replay can bring back what just went.
      store.addRemoval({ ...target, until });
      await store.flushed();
    }
    if (step.length < STEP_KEYS) break;
    after = step.at(-1)?.[0];
    await nextTurn();
  }
  return removed;
}

function nextKeys(
  { latest }: Store,
  { scope, name }: Target,
  after?: string,
): [string, readonly Head[]][] {
  if (scope === "key") return [[name, latest.heads(name)]];
  const step: [string, readonly Head[]][] = [];
  for (const row of latest.scan(scope === "prefix" ? name : "", after)) {
    if (step.push(row) === STEP_KEYS) break;
  }
  return step;
}
