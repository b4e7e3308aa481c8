/** The pause in writing after which gossip has had its chance. */
const QUIET_MS = 500;
/** Under steady writing, peers are still told this often. */
const LATEST_MS = 2000;
const URGENT_MS = 20;
const GAP_MS = 500;

/**
 * Decides when peers are told that this node has changed, which makes them reconcile. So a record
 * arrives within seconds even where gossip fails, as it does while its mesh is still forming.
 */
export class Nudges {
  #timer: NodeJS.Timeout | undefined;
  #deadline = Infinity;
  #changedAt = 0;
  #sentAt = -Infinity;

  constructor(private readonly send: () => void) {}

  /** Records were stored, and gossip should be carrying them. */
  changed(): void {
    this.#changedAt = performance.now();
    this.#by(this.#changedAt + LATEST_MS);
  }

  /** Records were stored that gossip will not carry. */
  urgent(): void {
    this.#by(Math.max(performance.now() + URGENT_MS, this.#sentAt + GAP_MS));
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#deadline = -Infinity;
  }

  #by(deadline: number): void {
    if (deadline >= this.#deadline) return;
    this.#deadline = deadline;
    this.#check();
  }

  #check(): void {
    clearTimeout(this.#timer);
    const now = performance.now();
    const due = Math.min(
      this.#deadline,
      Math.max(this.#changedAt + QUIET_MS, this.#sentAt + GAP_MS),
    );
    if (now < due) {
      this.#timer = setTimeout(() => this.#check(), due - now);
      return;
    }
    this.#deadline = Infinity;
    this.#sentAt = now;
    this.send();
  }
}
