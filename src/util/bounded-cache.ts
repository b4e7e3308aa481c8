/** A map that forgets its oldest entries once their total weight passes a bound. */
export class BoundedCache<K, V> {
  readonly #entries = new Map<K, V>();
  #weight = 0;

  constructor(
    private readonly capacity: number,
    private readonly weigh: (value: V) => number = () => 1,
  ) {}

  get(key: K): V | undefined {
    return this.#entries.get(key);
  }

  set(key: K, value: V): void {
    this.delete(key);
    this.#entries.set(key, value);
    this.#weight += this.weigh(value);
    if (this.#weight <= this.capacity) return;
    // Finding a Map's first entry skips every deleted slot, so evict many for each search.
    for (const oldest of this.#entries.keys()) {
      this.delete(oldest);
      if (this.#weight <= this.capacity * 0.9) break;
    }
  }

  delete(key: K): void {
    const value = this.#entries.get(key);
    if (value === undefined) return;
    this.#entries.delete(key);
    this.#weight -= this.weigh(value);
  }
}
