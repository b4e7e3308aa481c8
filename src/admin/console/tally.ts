export interface Rank {
  name: string;
  amount: number;
}

/**
 * Sums by name in bounded memory (Space-Saving, with half of the names dropped at once). A sum is
 * never too high. It is too low by `slack` at most, which stays under `2 * total / capacity`.
 */
export class Tally {
  /** `missed` is the most that a name can have had before it was last taken in. */
  readonly #sums = new Map<string, { amount: number; missed: number }>();
  total = 0;
  slack = 0;

  constructor(private readonly capacity: number) {}

  add(name: string, amount: number): void {
    this.total += amount;
    const sum = this.#sums.get(name);
    if (sum) sum.amount += amount;
    else if (this.#sums.set(name, { amount, missed: this.slack }).size > this.capacity)
      this.#halve();
  }

  top(limit: number): Rank[] {
    return Array.from(this.#sums, ([name, { amount }]) => ({ name, amount }))
      .sort((a, b) => b.amount - a.amount || (a.name < b.name ? -1 : 1))
      .slice(0, limit);
  }

  #halve(): void {
    const bounds = Float64Array.from(this.#sums.values(), ({ amount, missed }) => amount + missed);
    this.slack = bounds.sort()[this.capacity >> 1] ?? 0;
    for (const [name, { amount, missed }] of this.#sums) {
      if (amount + missed <= this.slack) this.#sums.delete(name);
    }
  }
}
