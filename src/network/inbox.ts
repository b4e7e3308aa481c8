/** A message in its transport's own form. Bytes wait outside the JavaScript heap. */
export type Message = Buffer | string;

/** What holding a message costs besides its bytes, so that empty ones count too. */
const OVERHEAD_BYTES = 32;

/** The messages that wait their turn. An array's `shift` would copy all the others each time. */
export class Inbox {
  bytes = 0;
  #arriving: Message[] = [];
  /** Newest first. */
  #leaving: Message[] = [];

  get empty(): boolean {
    return this.#arriving.length + this.#leaving.length === 0;
  }

  push(message: Message): void {
    this.#arriving.push(message);
    this.bytes += message.length + OVERHEAD_BYTES;
  }

  peek(): Message | undefined {
    return this.#leaving.at(-1) ?? this.#arriving[0];
  }

  shift(): void {
    if (this.#leaving.length === 0) {
      [this.#leaving, this.#arriving] = [this.#arriving.reverse(), this.#leaving];
    }
    const message = this.#leaving.pop();
    if (message !== undefined) this.bytes -= message.length + OVERHEAD_BYTES;
  }

  clear(): void {
    this.#arriving = [];
    this.#leaving = [];
    this.bytes = 0;
  }
}
