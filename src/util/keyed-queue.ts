/** Runs tasks with the same key one after another, and tasks with different keys side by side. */
export class KeyedQueue {
  readonly #tails = new Map<string, Promise<void>>();

  run<T>(key: string, task: () => T | Promise<T>): Promise<T> {
    return this.#hold(key, (this.#tails.get(key) ?? Promise.resolve()).then(task));
  }

  /** Like `run`, but a task whose key is free runs at once. It must not itself queue on that key. */
  runNow<T>(key: string, task: () => T | Promise<T>): T | Promise<T> {
    if (this.#tails.has(key)) return this.run(key, task);
    const result = task();
    return result instanceof Promise ? this.#hold(key, result) : result;
  }

  #hold<T>(key: string, result: Promise<T>): Promise<T> {
    const release = (): void => {
      if (this.#tails.get(key) === tail) this.#tails.delete(key);
    };
    const tail = result.then(release, release);
    this.#tails.set(key, tail);
    return result;
  }
}
