// What a node forgets by its own clock. None of it travels: one wrong clock must not empty a cluster.
import type { Rule } from "../config/schema.js";
import { guardHorizon, type Terms } from "../record/decide.js";
import { itemOf, KINDS, signatureOfItem, timeOf } from "../record/facts.js";
import { matchesPattern, prefixOfPattern } from "../record/key-patterns.js";
import type { Store } from "../store/store.js";
import { itemsIn, keysUnder, sweep } from "./retention.js";

const STEP_BYTES = 1024 * 1024;

/** The keys under a rule's prefix, a step at a time. */
export async function* keysMatching(store: Store, pattern: string): AsyncIterable<string[]> {
  for await (const keys of keysUnder(store, prefixOfPattern(pattern))) {
    yield keys.filter((key) => matchesPattern(pattern, key));
  }
}

export class Expiry {
  /** The time up to which each rule's records are gone. */
  readonly #swept = new WeakMap<Rule, number>();

  constructor(
    private readonly store: Store,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Removes what has outlived a rule's time to live. The first sweep of a rule goes through its
   * keys, and the later ones only through the records whose time has come since.
   */
  async sweep(rules: readonly Rule[], now: number): Promise<void> {
    const { store, signal } = this;
    // What was decided before `now` must be on disk to be found.
    await store.commit(() => {});
    for (const rule of rules) {
      const { prefix, ttlSeconds } = rule;
      if (ttlSeconds === undefined) continue;
      const [from, horizon] = [this.#swept.get(rule), Math.max(0, now - ttlSeconds * 1000)];
      const keys =
        from === undefined ? keysMatching(store, prefix) : this.#keysWritten(prefix, from, horizon);
      await sweep(store, { scope: "prefix", name: prefix }, keys, horizon, { signal });
      this.#swept.set(rule, horizon);
    }
  }

  /** Drops the rows of the replay guard that are older than `limits.guardDays`. */
  async forgetPlacements(terms: Terms): Promise<void> {
    const { store, signal } = this;
    const horizon = await store.load((state) => guardHorizon(state, terms));
    const before = KINDS.placement + itemOf({ t: horizon + 1, id: "" }).slice(1);
    for await (const items of itemsIn(store, KINDS.placement, { before })) {
      if (signal.aborted) return;
      await store.commit((draft) => {
        for (const signature of items.map(signatureOfItem)) {
          if (!draft.get("placements", signature)) continue;
          draft.set("placements", signature, undefined);
          draft.totals.signatures--;
          draft.totals.forgotten = Math.max(draft.totals.forgotten ?? 0, timeOf(signature));
        }
      });
    }
  }

  async *#keysWritten(prefix: string, from: number, until: number): AsyncIterable<string[]> {
    const { store } = this;
    const [after, before] = [from, until].map((t) => itemOf({ t: t + 1, id: "" }));
    for await (const items of itemsIn(store, KINDS.record, { after, before })) {
      while (items.length > 0) {
        const found = await store.fetch(items, STEP_BYTES);
        items.splice(0, found.length);
        const keys = found.flatMap((json) =>
          typeof json === "string" ? store.dialect.recordOf(json).k : [],
        );
        yield [...new Set(keys)].filter((key) => matchesPattern(prefix, key));
      }
    }
  }
}
