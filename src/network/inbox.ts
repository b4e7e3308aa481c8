/** A message as its transport gave it. Bytes wait outside the JavaScript heap. */
export type Message = Buffer | string;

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
    this.bytes += message.length;
  }

  peek(): Message | undefined {
    return this.#leaving.at(-1) ?? this.#arriving[0];
  }

  shift(): void {
    if (this.#leaving.length === 0) {
      [this.#leaving, this.#arriving] = [this.#arriving.reverse(), this.#leaving];
    }
    this.bytes -= this.#leaving.pop()?.length ?? 0;
  }

  clear(): void {
    this.#arriving = [];
    this.#leaving = [];
    this.bytes = 0;
  }
}
