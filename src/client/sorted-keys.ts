import { compareKeys, type KeyRange } from "../record/range.js";

/** A set of keys in a node's order. Finding a range costs the logarithm of their number. */
export class SortedKeys {
  readonly #keys: string[] = [];

  set(key: string, present: boolean): void {
    const keys = this.#keys;
    const at = this.#count((other) => compareKeys(other, key) < 0);
    if (present && keys[at] !== key) keys.splice(at, 0, key);
    if (!present && keys[at] === key) keys.splice(at, 1);
  }

  /** The set must not change during the walk. */
  *walk({ prefix, after, before, reverse }: KeyRange): Generator<string> {
    const start = this.#count(
      (key) =>
        compareKeys(key, prefix) < 0 || (after !== undefined && compareKeys(key, after) <= 0),
    );
    const end = this.#count(
      (key) =>
        (compareKeys(key, prefix) < 0 || key.startsWith(prefix)) &&
        (before === undefined || compareKeys(key, before) < 0),
    );
    for (let step = 0; step < end - start; step++) {
      yield this.#keys[reverse ? end - 1 - step : start + step] as string;
    }
  }

  /** How many keys pass a test that the first ones pass, and no later one. */
  #count(passes: (key: string) => boolean): number {
    let [low, high] = [0, this.#keys.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (passes(this.#keys[middle] as string)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
