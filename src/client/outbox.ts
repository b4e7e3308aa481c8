import type { PutAckMessage, PutMessage } from "../protocol/messages.js";
import { refuse, type Outcome, type Refusal } from "../protocol/results.js";
import type { SignedRecord } from "../record/record.js";
import { utf8Length } from "../util/native.js";
import { within } from "../util/time.js";
import type { Link } from "./link.js";
import type { Row, Saved } from "./storage.js";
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

/** What is stored of a waiting write. */
export interface StoredWrite {
  /** The id of its message. */
  id: string;
  record: SignedRecord;
  /** An anonymous author's private key: nobody could sign for it again. */
  key?: string | CryptoKey | undefined;
  /**
   * While the node's time is in doubt: the device's time of the write, and the newest time then
   * known at its key. The write is held back until its owner has settled its time.
   */
  undated?: { local: number; seen: number } | undefined;
}

export interface Write extends StoredWrite {
  /** Its name in the storage. It starts with the time, so that writes come back in order. */
  slot: string;
  bytes: number;
  /** Whether a caller waits for the outcome, and so can try again itself. */
  awaited?: boolean;
}

export interface OutboxOwner {
  /** Takes over a refused write by returning true. It then stays, for a later `resend`. */
  mend(write: Write, refusal: Refusal): boolean;
  /** The write has left the outbox. */
  settled(write: Write, outcome: Outcome): void;
  /** A write came from the storage: an earlier page's, or another tab's. */
  adopted?(write: Write): void;
  /** A write has left with no outcome: another tab had its answer, or a newer one replaced it. */
  dropped?(write: Write): void;
}

/** Refusals that say nothing about the record, and how long it then waits. */
const PASSING: readonly string[] = ["RateLimited", "StorageFailed"];
const RETRY_MS = 3000;

export function putMessage<T>(id: string, data: SignedRecord<T>): PutMessage<T> {
  return { type: data.c === null ? "put" : "crdtPut", id, to: [], data };
}

/**
 * Signed writes that no node has answered, oldest first. Each new connection gets them all again:
 * a node knows a record that it holds, so a write arrives once however often it is sent. So tabs
 * need no leader: each holds the others' writes too, and sends those that stay unanswered.
 */
export class Outbox {
  readonly #writes = new Map<string, Write>();
  /** The id of each slot's write. */
  readonly #ids = new Map<string, string>();
  readonly #postponed = new Map<Write, ReturnType<typeof setTimeout>>();
  #bytes = 0;
  #emptied: (() => void) | undefined;

  constructor(
    private readonly link: Link,
    private readonly saved: Saved,
    private readonly owner: OutboxOwner,
    private readonly limits: OutboxLimits,
  ) {
    saved.follow("write", (rows, loaded) => (loaded ? this.#load(rows) : this.#heard(rows)));
  }

  get writes(): Write[] {
    return [...this.#writes.values()];
  }

  get size(): number {
    return this.#writes.size;
  }

  /** Takes up what an earlier page left. Call it before the link starts. */
  open(): Promise<void> {
    return this.saved.open();
  }

  /** Undefined if there is no room. `settled` is never called before this returns. */
  add(given: Omit<Write, "slot" | "bytes">): Write | undefined {
    const { outboxRecords, outboxBytes } = this.limits;
    const bytes = sizeOf(given.record);
    if (this.size >= outboxRecords || this.#bytes + bytes > outboxBytes) return undefined;
    const write = { ...given, slot: `${Date.now()}-${freshId()}`, bytes };
    this.#hold(write);
    this.#save(write);
    this.send(write);
    return write;
  }

  /** Sends a waiting write again, as `record`. */
  resend(write: Write, record: SignedRecord): void {
    if (this.#writes.get(write.id) !== write) return;
    write.record = record;
    this.#bytes -= write.bytes;
    this.#bytes += write.bytes = sizeOf(record);
    this.#save(write);
    this.send(write);
  }

  connected(): void {
    for (const write of this.#writes.values()) this.send(write);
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
    if (!this.#release(write)) return;
    // An accepted write can wait to go together with its record, so other tabs see no gap.
    this.saved.set(`write/${write.slot}`, undefined, !outcome.ok);
    this.owner.settled(write, outcome);
  }

  drop(write: Write): void {
    if (!this.#release(write)) return;
    this.saved.set(`write/${write.slot}`, undefined, true);
    this.owner.dropped?.(write);
  }

  /** Gives a node that may still answer `ms` to do so. What is left stays in the storage. */
  async close(ms: number): Promise<void> {
    if (this.size > 0 && !this.link.unreachable) {
      const emptied = new Promise<void>((resolve) => (this.#emptied = resolve));
      await within(ms, "closing", emptied).catch(() => {});
    }
    await this.saved.close();
    for (const write of this.writes) this.#release(write);
  }

  send(write: Write): void {
    const { pong } = this.link;
    if (pong === undefined || write.undated) return;
    this.#unpostpone(write);
    const settleSoon = (outcome: Outcome): void =>
      queueMicrotask(() => this.settle(write, outcome));
    if (!this.link.send(JSON.stringify(putMessage(write.id, write.record)))) {
      settleSoon(refuse("TooLarge", `the node reads at most ${pong.messageBytes} bytes at once`));
    } else if (!Array.isArray(pong.extensions)) {
      // A stock server never answers a put, so sent is all that can be known.
      settleSoon({ ok: true, result: "Verified" });
    }
  }

  #load(rows: Row[]): void {
    const early = this.writes;
    for (const write of early) this.#release(write);
    for (const row of rows.toSorted(([a], [b]) => (a < b ? -1 : 1))) this.#adopt(row);
    for (const write of early) this.#hold(write);
  }

  #heard(rows: Row[]): void {
    for (const row of rows) {
      const held = this.#writes.get(this.#ids.get(row[0]) ?? "");
      // Only its own answer tells a caller how its write ended.
      if (held?.awaited) continue;
      if (held && this.#release(held)) this.owner.dropped?.(held);
      if (row[1] !== undefined) this.#postpone(this.#adopt(row));
    }
  }

  #adopt([slot, value]: Row): Write {
    const stored = value as StoredWrite;
    const write = { ...stored, slot, bytes: sizeOf(stored.record) };
    this.#hold(write);
    this.owner.adopted?.(write);
    return write;
  }

  #save({ slot, id, record, key, undated }: Write): void {
    this.saved.set(`write/${slot}`, { id, record, key, undated }, true);
  }

  #hold(write: Write): void {
    this.#writes.set(write.id, write);
    this.#ids.set(write.slot, write.id);
    this.#bytes += write.bytes;
  }

  #release(write: Write): boolean {
    if (this.#writes.get(write.id) !== write) return false;
    this.#writes.delete(write.id);
    this.#ids.delete(write.slot);
    this.#unpostpone(write);
    this.#bytes -= write.bytes;
    if (this.size === 0) this.#emptied?.();
    return true;
  }

  #postpone(write: Write): void {
    this.#unpostpone(write);
    this.#postponed.set(
      write,
      setTimeout(() => this.send(write), RETRY_MS),
    );
  }

  #unpostpone(write: Write): void {
    clearTimeout(this.#postponed.get(write));
    this.#postponed.delete(write);
  }
}

function sizeOf(record: SignedRecord): number {
  return utf8Length(JSON.stringify(record));
}
