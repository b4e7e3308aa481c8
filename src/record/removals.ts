import { PrefixTree } from "../util/prefix-tree.js";
import { removalName, type Removal } from "./facts.js";
import type { SignedRecord } from "./record.js";

/** All removals, in memory: there is one for each `remove` command and each time-to-live rule. */
export class Removals {
  readonly #all = new Map<string, Removal>();
  /** The latest `until` by scope and name: of any removal, and of those that release. */
  readonly #removed = new Map<string, number>();
  readonly #released = new Map<string, number>();
  readonly #prefixes = new PrefixTree<string>();

  /** Those of `below` hold too. */
  constructor(
    removals: Iterable<Removal>,
    private readonly below?: Removals,
  ) {
    for (const removal of removals) this.add(removal);
  }

  get pending(): Removal[] {
    const all = new Map(this.below?.pending.map((removal) => [removalName(removal), removal]));
    for (const [name, removal] of this.#all) all.set(name, removal);
    return [...all.values()].filter(({ pending }) => pending);
  }

  add(removal: Removal): void {
    const { scope, name, until, release } = removal;
    const target = `${scope}:${name}`;
    this.#all.set(removalName(removal), removal);
    if (scope === "prefix" && !this.#removed.has(target)) this.#prefixes.add(name, target);
    for (const times of release ? [this.#removed, this.#released] : [this.#removed]) {
      times.set(target, Math.max(until, times.get(target) ?? 0));
    }
  }

  covers(record: Pick<SignedRecord, "k" | "a" | "t">): boolean {
    const { k, a, t } = record;
    return t <= this.#latest(this.#removed, k, a) || (this.below?.covers(record) ?? false);
  }

  /** An author's claim on this key is void unless it was seen later. -1 if none is. */
  releasedUntil(key: string, author: string): number {
    const below = this.below?.releasedUntil(key, author) ?? -1;
    return Math.max(below, this.#latest(this.#released, key, author));
  }

  #latest(times: Map<string, number>, key: string, author: string): number {
    if (times.size === 0) return -1;
    const targets = [`key:${key}`, `author:${author}`, ...this.#prefixes.match(key)];
    return Math.max(...targets.map((target) => times.get(target) ?? -1));
  }
}
