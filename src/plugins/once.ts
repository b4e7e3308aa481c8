import type { Store } from "../store/store.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { sha256 } from "../util/native.js";
import { MAX_DELAY_MS } from "../util/time.js";

const DEFAULT_MS = 3_600_000;
/** A node on its own remembers this many names. */
const NAMES = 100_000;

/** When each name is free again. By store, so that a reload forgets none. */
const taken = new WeakMap<Store, BoundedCache<string, number>>();

/** True for one call with this name among all nodes of a store, and then for none during `ms`. */
export async function once(store: Store, name: string, ms = DEFAULT_MS): Promise<boolean> {
  if (!Number.isInteger(ms) || ms < 1 || ms > MAX_DELAY_MS) {
    throw new TypeError(`expected milliseconds from 1 to ${MAX_DELAY_MS}, not ${ms}`);
  }
  const id = sha256(name);
  if (store.group) return store.group.once(id, ms);
  const names = taken.get(store) ?? new BoundedCache<string, number>(NAMES);
  taken.set(store, names);
  if (performance.now() < (names.get(id) ?? 0)) return false;
  names.set(id, performance.now() + ms);
  return true;
}
