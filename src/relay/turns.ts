/** How long one sender may use the event loop before the others get their turn. */
export const TURN_MS = 2;

interface Share {
  usedMs: number;
  restMs: number;
  waiting: (() => void)[];
}

/** Shares out the event loop, for work that can cost far more than the message that asks for it. */
export class Turns {
  readonly #shares = new Map<string, Share>();

  /**
   * Runs `work` at once if the sender's turn has time left, and otherwise in a later one, in order.
   * Only the time until it returns is counted. If that is over a turn, the sender rests as long.
   */
  take<T>(sender: string, work: () => T | Promise<T>): T | Promise<T> {
    let share = this.#shares.get(sender);
    if (share === undefined) this.#begin(sender, (share = { usedMs: 0, restMs: 0, waiting: [] }));
    if (share.usedMs <= TURN_MS && share.waiting.length === 0) return timed(share, work);
    return new Promise((resolve) => {
      share.waiting.push(() => resolve(new Promise((done) => done(timed(share, work)))));
    });
  }

  #begin(sender: string, share: Share): void {
    this.#shares.set(sender, share);
    const next = (): void => {
      if (share.waiting.length === 0) return void this.#shares.delete(sender);
      share.usedMs = share.restMs = 0;
      this.#begin(sender, share);
      while (share.usedMs <= TURN_MS && share.waiting.length > 0) share.waiting.shift()?.();
    };
    setImmediate(() => (share.restMs > 0 ? setTimeout(next, share.restMs) : next()));
  }
}

function timed<T>(share: Share, work: () => T): T {
  const started = performance.now();
  try {
    return work();
  } finally {
    const tookMs = performance.now() - started;
    share.usedMs += tookMs;
    if (tookMs > TURN_MS) share.restMs = tookMs;
  }
}
