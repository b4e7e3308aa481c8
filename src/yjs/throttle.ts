/** Runs an action as soon as it is asked to, but at most once in `ms`. */
export class Throttle {
  #timer: ReturnType<typeof setTimeout> | undefined;
  #wanted = false;
  #closed = false;

  constructor(
    private readonly action: () => void,
    private readonly ms: number,
  ) {}

  /** With `pauseMs`, not before that has passed. */
  request(pauseMs?: number): void {
    if (this.#closed) return;
    this.#wanted = true;
    if (pauseMs !== undefined) this.#rest(pauseMs);
    else if (this.#timer === undefined) this.#run();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #run(): void {
    this.#timer = undefined;
    if (!this.#wanted) return;
    this.#wanted = false;
    this.#rest(this.ms);
    this.action();
  }

  #rest(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#run(), ms);
  }
}
