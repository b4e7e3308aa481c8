/** One connection's part of a budget. */
export interface Share {
  bytes: number;
  /** Closes the connection. */
  evict(): void;
}

/** A bound on the bytes that all connections hold together. Past it, the largest holders go. */
export class Budget {
  bytes = 0;
  readonly #shares = new Set<Share>();
  #due = false;

  constructor(private readonly limit: number) {}

  join(evict: () => void): Share {
    const share = { bytes: 0, evict };
    this.#shares.add(share);
    return share;
  }

  set(share: Share, bytes: number): void {
    if (bytes === share.bytes || !this.#shares.has(share)) return;
    this.bytes += bytes - share.bytes;
    share.bytes = bytes;
    if (this.bytes <= this.limit || this.#due) return;
    // Most of what one turn of the event loop brings is gone again by its end.
    this.#due = true;
    setImmediate(() => this.#enforce());
  }

  leave(share: Share): void {
    this.set(share, 0);
    this.#shares.delete(share);
  }

  #enforce(): void {
    if (this.bytes > this.limit) {
      const holders = [...this.#shares].filter(({ bytes }) => bytes > 0);
      for (const share of holders.sort((a, b) => b.bytes - a.bytes)) {
        this.leave(share);
        share.evict();
        if (this.bytes <= this.limit) break;
      }
    }
    this.#due = false;
  }
}
