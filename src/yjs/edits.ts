import * as Y from "yjs";
import { codeOf } from "../util/errors.js";
import type { Shelf } from "./shelf.js";
import { Throttle } from "./throttle.js";

export interface EditsComponents {
  doc: Y.Doc;
  shelf: Shelf;
  isConnected(): boolean;
  isSynced(): boolean;
  report(error: unknown): void;
}

/**
 * Small edits share a record, which is written again with each. Up to this size an edit's message
 * stays under 1 KB. Offline nothing is sent, and what counts is to keep the outbox short.
 */
const SHARED_BYTES = { online: 256, offline: 4096 };
/** History is compacted when it takes more than this, and more than half of the snapshot. */
const HISTORY_BYTES = 16_000;
/** Refusals that say nothing about the edit, and how long it then waits. */
const PASSING: unknown[] = ["RateLimited", "StorageFailed", "OutboxFull"];
const RETRY_MS = 5000;

/** Writes this side's edits, and now and then a snapshot in place of the history. */
export class Edits {
  #unsent: Uint8Array[] = [];
  /** The record that the next edit may share. */
  #open: { key: string; update: Uint8Array } | undefined;
  readonly #writes = new Set<Promise<void>>();
  readonly #throttle: Throttle;
  #compacting: Promise<void> | undefined;
  /** How much we have deleted since our last snapshot. No record's size shows that. */
  #deleted = 0;
  #historyBytes = HISTORY_BYTES;

  constructor(
    private readonly components: EditsComponents,
    batchMs: number,
  ) {
    this.#throttle = new Throttle(() => this.#flush(), batchMs);
  }

  add(update: Uint8Array): void {
    this.#unsent.push(update);
    for (const ranges of Y.decodeUpdate(update).ds.clients.values()) {
      for (const { len } of ranges) this.#deleted += len;
    }
    this.#throttle.request();
  }

  async saved(): Promise<void> {
    this.#flush();
    await Promise.all(this.#writes);
    await this.#compacting;
  }

  close(): void {
    this.#throttle.close();
    this.#flush();
  }

  #flush(): void {
    if (this.#unsent.length === 0) return;
    const { shelf } = this.components;
    const fresh = Y.mergeUpdates(this.#unsent.splice(0));
    const room = SHARED_BYTES[this.components.isConnected() ? "online" : "offline"];
    const last = this.#open;
    const shares = last !== undefined && last.update.length + fresh.length <= room;
    const { key, update } = (this.#open = shares
      ? { key: last.key, update: Y.mergeUpdates([last.update, fresh]) }
      : { key: shelf.takeKey(), update: fresh });

    // Few writes take a new key, so those who type at once seldom compact at once.
    const written = shelf.write(key, update).then(() => {
      if (!shares || this.#deleted > this.#historyBytes) this.#compactIfDue();
    });
    this.#writes.add(written);
    void written
      .catch((error) => this.#failed(update, error))
      .then(() => this.#writes.delete(written));
  }

  /** Every later edit of ours builds on this one, so it goes out again with the next. */
  #failed(update: Uint8Array, error: unknown): void {
    this.#unsent.push(update);
    if (PASSING.includes(codeOf(error))) this.#throttle.request(RETRY_MS);
    this.components.report(error);
  }

  #compactIfDue(): void {
    const { doc, shelf } = this.components;
    if (this.#compacting || !this.components.isSynced()) return;
    const { snapshot, loose } = shelf.sizes();
    if (loose + this.#deleted <= Math.max(this.#historyBytes, snapshot / 2)) return;
    this.#open = undefined;
    this.#deleted = 0;
    this.#compacting = shelf
      .compact(Y.encodeStateAsUpdate(doc))
      .then(
        () => void (this.#historyBytes = HISTORY_BYTES),
        (error) => {
          this.#historyBytes = 2 * Math.max(this.#historyBytes, loose);
          this.components.report(error);
        },
      )
      .finally(() => (this.#compacting = undefined));
  }
}
