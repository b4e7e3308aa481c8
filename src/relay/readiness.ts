/** Whether the node has seen enough of its peers to say that a frozen key is free. */
export class Readiness {
  #waiting: Promise<void> | undefined;

  /** Resolves once it has. Undefined from then on. */
  get waiting(): Promise<void> | undefined {
    return this.#waiting;
  }

  /** It has not, until `caughtUp` resolves. */
  waitFor(caughtUp: Promise<void>): void {
    this.#waiting = caughtUp.then(() => (this.#waiting = undefined));
  }
}
