import { Locks } from "./locks.js";

/** Runs tasks with the same key one after another, and tasks with different keys side by side. */
export class KeyedQueue {
  readonly #locks = new Locks();

  async run<T>(key: string, task: () => T | Promise<T>): Promise<T> {
    await this.#locks.enter(key);
    try {
      return await task();
    } finally {
      this.#locks.leave(key);
    }
  }
}
