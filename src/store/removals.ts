import type { SignedRecord } from "../record/record.js";
import { PrefixTree } from "../util/prefix-tree.js";
import type { Removal } from "./tables.js";

/** All removals, in memory: there is one for each `remove` command and each time-to-live rule. */
export class Removals {
  readonly #all = new Map<string, Removal>();
  readonly #prefixes = new PrefixTree<string>();

  constructor(removals: Iterable<Removal>) {
    for (const removal of removals) this.add(removal);
  }

  /** Returns the removal now in force for that name: a removal never shrinks. */
  add({ scope, name, until }: Removal): Removal {
    const removal = { scope, name, until: Math.max(until, this.#until(scope, name)) };
    this.#all.set(`${scope}:${name}`, removal);
    if (scope === "prefix") this.#prefixes.add(name, name);
    return removal;
  }

  covers({ k, a, t }: SignedRecord): boolean {
    if (this.#all.size === 0) return false;
    return (
      t <= this.#until("key", k) ||
      t <= this.#until("author", a) ||
      this.#prefixes.match(k).some((prefix) => t <= this.#until("prefix", prefix))
    );
  }

  #until(scope: Removal["scope"], name: string): number {
    return this.#all.get(`${scope}:${name}`)?.until ?? 0;
  }
}
