import type { Limits } from "../config/limits.js";

export interface OutboxOwner {
  /** Hands bytes to the transport. False means: no more until `drained` is called. */
  write(chunks: Buffer[]): boolean;
  /** Too much is waiting, and has been discarded. */
  overflow(): void;
}

/** The most that the transport is given at once. The rest waits here, where it can be dropped. */
const SLICE_BYTES = 128 * 1024;

/** What all outboxes share: one flush for each turn of the event loop, and one bound. */
export class Outboxes {
  /** The bytes that wait in all of them. */
  bytes = 0;
  readonly blocked = new Set<Outbox>();
  #due: Outbox[] = [];

  constructor(readonly limits: Pick<Limits, "unsentBytes" | "totalUnsentBytes">) {}

  schedule(outbox: Outbox): void {
    if (this.#due.push(outbox) === 1) setImmediate(() => this.#flush());
  }

  #flush(): void {
    const due = this.#due;
    this.#due = [];
    for (const outbox of due) outbox.flush();
    if (this.bytes <= this.limits.totalUnsentBytes) return;
    for (const outbox of [...this.blocked].sort((a, b) => b.bytes - a.bytes)) {
      outbox.overflow();
      if (this.bytes <= this.limits.totalUnsentBytes) break;
    }
  }
}

/** The bytes that wait for one connection. All that one turn produces leaves in one write. */
export class Outbox {
  bytes = 0;
  blocked = false;
  #chunks: Buffer[] = [];
  #scheduled = false;

  constructor(
    private readonly all: Outboxes,
    private readonly owner: OutboxOwner,
  ) {}

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#count(chunk.length);
    if (this.bytes >= SLICE_BYTES) this.#write();
    if (this.bytes > this.all.limits.unsentBytes) return this.overflow();
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.all.schedule(this);
  }

  flush(): void {
    this.#scheduled = false;
    this.#write();
  }

  drained(): void {
    this.blocked = false;
    this.all.blocked.delete(this);
    this.#write();
  }

  overflow(): void {
    this.take();
    this.owner.overflow();
  }

  /** Empties the outbox. */
  take(): Buffer[] {
    this.#count(-this.bytes);
    this.all.blocked.delete(this);
    return this.#chunks.splice(0);
  }

  #write(): void {
    while (!this.blocked && this.#chunks.length > 0) {
      let count = 0;
      let bytes = 0;
      for (const chunk of this.#chunks) {
        count++;
        if ((bytes += chunk.length) >= SLICE_BYTES) break;
      }
      this.#count(-bytes);
      this.blocked = !this.owner.write(this.#chunks.splice(0, count));
    }
    if (this.blocked && this.bytes > 0) this.all.blocked.add(this);
  }

  #count(bytes: number): void {
    this.bytes += bytes;
    this.all.bytes += bytes;
  }
}
