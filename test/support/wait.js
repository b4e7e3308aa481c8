import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE_MS = 30_000;

/** Asks until `probe` gives something truthy, and returns that. For state that sends no event. */
export async function until(what, probe, ms = PATIENCE_MS) {
  const deadline = performance.now() + ms;
  for (let pause = 5; ; pause = Math.min(pause * 2, 100)) {
    const found = await probe();
    if (found) return found;
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(pause);
  }
}

/** Things that arrive, and a way to wait for one. */
export class Arrivals {
  all = [];
  #untaken = new Set();
  #waiters = new Set();

  push(item) {
    this.all.push(item);
    for (const waiter of this.#waiters) if (waiter(item)) return;
    this.#untaken.add(item);
  }

  /** The first item that matches and that no earlier call took. */
  take(matches = () => true, ms = PATIENCE_MS) {
    for (const item of this.#untaken) {
      if (matches(item) && this.#untaken.delete(item)) return Promise.resolve(item);
    }
    const failure = new Error(`nothing arrived that matches ${matches}`);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.#waiters.delete(waiter) && reject(failure), ms).unref();
      const waiter = (item) => {
        if (!matches(item)) return false;
        clearTimeout(timer);
        resolve(item);
        return this.#waiters.delete(waiter);
      };
      this.#waiters.add(waiter);
    });
  }
}
