/** Allows `capacity` events at once and as many again each `periodMs`. Time is passed in. */
export class TokenBucket {
  #tokens: number;

  constructor(
    private readonly capacity: number,
    private readonly periodMs: number,
    private filledAt: number,
  ) {
    this.#tokens = capacity;
  }

  /** Takes a token, on credit if need be, and returns the milliseconds until it may be used. */
  take(now: number): number {
    const perMs = this.capacity / this.periodMs;
    const earned = Math.max(0, now - this.filledAt) * perMs;
    this.#tokens = Math.min(this.capacity, this.#tokens + earned) - 1;
    this.filledAt = now;
    return this.#tokens >= 0 ? 0 : -this.#tokens / perMs;
  }

  /** Returns a token that was taken and not used. */
  refund(): void {
    this.#tokens++;
  }
}
