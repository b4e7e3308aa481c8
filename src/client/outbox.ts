import type { PutAckMessage, PutMessage } from "../protocol/messages.js";
import { refuse, type Outcome, type Refusal } from "../protocol/results.js";
import type { SignedRecord } from "../record/record.js";
import { utf8Length } from "../util/native.js";
import { within } from "../util/time.js";
import type { Link } from "./link.js";
import type { OutboxStorage, StoredWrite } from "./outbox-storage.js";
import { freshId } from "./wire.js";

export interface OutboxLimits {
  /** The most writes that may wait for a node's answer. */
  outboxRecords: number;
  /** The most bytes that they may take together. */
  outboxBytes: number;
}

export const OUTBOX_DEFAULTS: OutboxLimits = {
  outboxRecords: 10_000,
  outboxBytes: 32 * 1024 * 1024,
};

export interface Write extends StoredWrite {
  bytes: number;
  /** Whether a caller waits for the outcome, and so can try again itself. */
  awaited?: boolean;
}

export interface OutboxOwner {
  /** Takes over a refused write by returning true. It then stays, for a later `resend`. */
  mend(write: Write, refusal: Refusal): boolean;
  /** The write has left the outbox. */
  settled(write: Write, outcome: Outcome): void;
}

/** Refusals that say nothing about the record, and how long it then waits. */
const PASSING: readonly string[] = ["RateLimited", "StorageFailed"];
const RETRY_MS = 5000;

export function putMessage<T>(id: string, data: SignedRecord<T>): PutMessage<T> {
  return { type: data.c === null ? "put" : "crdtPut", id, to: [], data };
}

/**
 * Signed writes that no node has answered, oldest first. Each new connection gets them all again:
 * a node knows a record that it holds, so a write arrives once however often it is sent.
 */
export class Outbox {
  readonly #writes = new Map<string, Write>();
  readonly #postponed = new Set<Write>();
  #retry: ReturnType<typeof setTimeout> | undefined;
  #bytes = 0;
  #emptied: (() => void) | undefined;

  constructor(
    private readonly link: Link,
    private readonly storage: OutboxStorage,
    private readonly owner: OutboxOwner,
    private readonly limits: OutboxLimits,
  ) {}

  get writes(): Write[] {
    return [...this.#writes.values()];
  }

  get size(): number {
    return this.#writes.size;
  }

  /** Takes up what an earlier page left. Call it before the link starts. */
  async open(): Promise<void> {
    const stored = await this.storage.open();
    const early = this.writes;
    this.#writes.clear();
    for (const write of stored) this.#hold({ ...write, bytes: sizeOf(write.record) });
    for (const write of early) {
      this.#writes.set(write.id, write);
      this.storage.save(write);
    }
  }

  /** Undefined if there is no room. `settled` is never called before this returns. */
  add(given: Omit<Write, "slot" | "bytes">): Write | undefined {
    const { outboxRecords, outboxBytes } = this.limits;
    const bytes = sizeOf(given.record);
    if (this.size >= outboxRecords || this.#bytes + bytes > outboxBytes) return undefined;
    const write = { ...given, slot: `${Date.now()}-${freshId()}`, bytes };
    this.#hold(write);
    this.resend(write, write.record);
    return write;
  }

  /** Sends a waiting write again, as `record`. */
  resend(write: Write, record: SignedRecord): void {
    if (!this.#writes.has(write.id)) return;
    write.record = record;
    this.storage.save(write);
    this.#send(write);
  }

  connected(): void {
    this.#postponed.clear();
    for (const write of this.#writes.values()) this.#send(write);
  }

  acknowledged(ack: PutAckMessage): void {
    const write = this.#writes.get(ack.id);
    if (write === undefined) return;
    if (ack.ok !== true) {
      if (this.owner.mend(write, ack)) return;
      if (!write.awaited && PASSING.includes(ack.result)) return this.#postpone(write);
    }
    this.settle(write, ack);
  }

  settle(write: Write, outcome: Outcome): void {
    if (!this.#writes.delete(write.id)) return;
    this.#bytes -= write.bytes;
    this.storage.remove(write);
    this.owner.settled(write, outcome);
    if (this.size === 0) this.#emptied?.();
  }

  /** Gives a node that may still answer `ms` to do so. What is left stays in the storage. */
  async close(ms: number): Promise<void> {
    if (this.size > 0 && !this.link.unreachable) {
      const emptied = new Promise<void>((resolve) => (this.#emptied = resolve));
      await within(ms, "closing", emptied).catch(() => {});
    }
    clearTimeout(this.#retry);
    this.#writes.clear();
    await this.storage.flushed;
    this.storage.close();
  }

  #hold(write: Write): void {
    this.#writes.set(write.id, write);
    this.#bytes += write.bytes;
  }

  #send(write: Write): void {
    const { pong } = this.link;
    if (pong === undefined) return;
    const settleSoon = (outcome: Outcome): void =>
      queueMicrotask(() => this.settle(write, outcome));
    if (!this.link.send(JSON.stringify(putMessage(write.id, write.record)))) {
      settleSoon(refuse("TooLarge", `the node reads at most ${pong.messageBytes} bytes at once`));
    } else if (!Array.isArray(pong.extensions)) {
      // A stock server never answers a put, so sent is all that can be known.
      settleSoon({ ok: true, result: "Verified" });
    }
  }

  #postpone(write: Write): void {
    this.#postponed.add(write);
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      for (const due of this.#postponed) if (this.#writes.has(due.id)) this.#send(due);
      this.#postponed.clear();
    }, RETRY_MS);
  }
}

function sizeOf(record: SignedRecord): number {
  return utf8Length(JSON.stringify(record));
}
