import type { Limits } from "../config/limits.js";
import { Budget, type Share } from "./budget.js";
import type { Message } from "./inbox.js";

export interface OutboxOwner {
  /** Hands bytes to the transport. False means: no more until `drained` is called. */
  write(chunks: Message[]): boolean;
  /** Too much was waiting, and has been discarded. With `cut`, the transport holds much too. */
  overflow(cut: boolean): void;
}

/** The transport is given about this much at once. The rest waits here, where it can be dropped. */
const SLICE_BYTES = 128 * 1024;

/** What all outboxes share: one flush for each turn of the event loop, and one bound. */
export class Outboxes extends Budget {
  #due: Outbox[] = [];

  constructor(readonly limits: Pick<Limits, "unsentBytes" | "totalUnsentBytes">) {
    super(limits.totalUnsentBytes);
  }

  schedule(outbox: Outbox): void {
    if (this.#due.push(outbox) === 1) setImmediate(() => this.#flush());
  }

  #flush(): void {
    const due = this.#due;
    this.#due = [];
    for (const outbox of due) outbox.flush();
  }
}

/** The bytes that wait for one connection. All that one turn produces leaves in one write. */
export class Outbox {
  blocked = false;
  #chunks: Message[] = [];
  #bytes = 0;
  /** The size of the write that blocked, which the transport still holds. */
  #stuck = 0;
  #scheduled = false;
  readonly #share: Share;

  constructor(
    private readonly all: Outboxes,
    private readonly owner: OutboxOwner,
  ) {
    this.#share = all.join(() => this.#overflow(this.#stuck > 2 * SLICE_BYTES));
  }

  get bytes(): number {
    return this.#bytes;
  }

  push(chunk: Message): void {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    if (this.blocked || this.#bytes >= SLICE_BYTES) {
      this.#write();
      if (this.#bytes > this.all.limits.unsentBytes) this.#overflow(false);
    } else if (!this.#scheduled) {
      this.#scheduled = true;
      this.all.schedule(this);
    }
  }

  flush(): void {
    this.#scheduled = false;
    this.#write();
  }

  drained(): void {
    this.blocked = false;
    this.#write();
  }

  /** Empties the outbox for good. */
  take(): Message[] {
    this.blocked = false;
    this.#bytes = 0;
    this.all.leave(this.#share);
    return this.#chunks.splice(0);
  }

  #overflow(cut: boolean): void {
    this.take();
    this.owner.overflow(cut);
  }

  #write(): void {
    while (!this.blocked && this.#chunks.length > 0) {
      let count = 0;
      let bytes = 0;
      for (const chunk of this.#chunks) {
        count++;
        if ((bytes += chunk.length) >= SLICE_BYTES) break;
      }
      this.#bytes -= bytes;
      this.#stuck = bytes;
      this.blocked = !this.owner.write(this.#chunks.splice(0, count));
    }
    this.all.set(this.#share, this.blocked ? this.#bytes + this.#stuck : 0);
  }
}
