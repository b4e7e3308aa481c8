// What a time to live would take, before it is in force.
import type { Rule } from "../config/schema.js";
import { isFrozen } from "../record/namespace.js";
import { matchesPattern } from "../record/key-patterns.js";
import type { Store } from "../store/store.js";
import { keysMatching } from "./expiry.js";
import { sweep } from "./retention.js";

/** What one rule would remove at once. */
export interface Expiring {
  prefix: string;
  ttlSeconds: number;
  records: number;
  /** How many of the keys are frozen, as accounts are. */
  frozen: number;
  /** The first few keys. */
  keys: string[];
}

const SHOWN_KEYS = 3;

/** Looks at each of `rules` whose time to live is new, or shorter than the one in force. */
export async function forecast(
  store: Store,
  rules: readonly Rule[],
  inForce: readonly Rule[],
  now: number,
): Promise<Expiring[]> {
  const found: Expiring[] = [];
  for (const { prefix, ttlSeconds } of rules) {
    if (ttlSeconds === undefined) continue;
    const covers = (rule: Rule): boolean =>
      matchesPattern(rule.prefix, prefix) && (rule.ttlSeconds ?? Infinity) <= ttlSeconds;
    if (inForce.some(covers)) continue;

    const loss: Expiring = { prefix, ttlSeconds, records: 0, frozen: 0, keys: [] };
    const onKey = (key: string): void => {
      if (isFrozen(key)) loss.frozen++;
      if (loss.keys.length < SHOWN_KEYS) loss.keys.push(key);
    };
    const [keys, horizon] = [keysMatching(store, prefix), now - ttlSeconds * 1000];
    const target = { scope: "prefix", name: prefix } as const;
    const { records } = await sweep(store, target, keys, horizon, { dryRun: true, onKey });
    if (records > 0) found.push({ ...loss, records });
  }
  return found;
}
