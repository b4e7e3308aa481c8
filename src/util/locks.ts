import type { Maybe } from "./maybe.js";

/** Lets one holder in for each name, in the order of asking. A free name costs no promise. */
export class Locks {
  readonly #waiting = new Map<string, (() => void)[] | undefined>();

  enter(name: string): Maybe<void> {
    if (!this.#waiting.has(name)) return void this.#waiting.set(name, undefined);
    const waiting = this.#waiting.get(name) ?? [];
    this.#waiting.set(name, waiting);
    return new Promise((resolve) => waiting.push(resolve));
  }

  leave(name: string): void {
    const next = this.#waiting.get(name)?.shift();
    if (next) next();
    else this.#waiting.delete(name);
  }
}
