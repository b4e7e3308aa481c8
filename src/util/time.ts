export class TimeoutError extends Error {
  override readonly name = "TimeoutError";
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Settles as `work` does, or rejects with a `TimeoutError` that names `what` after `ms`. */
export function within<T>(ms: number, what: string, work: T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new TimeoutError(`${what} took over ${ms} ms`)), ms);
    void Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/** The pause before retry number `attempt`, from 0: it doubles up to `maxMs`, with jitter. */
export function backoff(attempt: number, firstMs: number, maxMs: number): number {
  return Math.min(maxMs, firstMs * 2 ** attempt) * (0.5 + Math.random() / 2);
}

/** Timers take a signed 32-bit delay. */
export const MAX_DELAY_MS = 2 ** 31 - 1;
