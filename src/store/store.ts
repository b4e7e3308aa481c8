import { EventEmitter } from "node:events";
import { statSync } from "node:fs";
import { join } from "node:path";
import type { RootDatabase } from "lmdb";
import { MAX_KEY_BYTES } from "../config/limits.js";
import type { Entry } from "../record/entry.js";
import type { Claim } from "../record/namespace.js";
import { messageOf, UserError } from "../util/errors.js";
import { Batch, type Stored } from "./batch.js";
import { Cursors } from "./cursors.js";
import { DiskReader, type Reader } from "./disk-reader.js";
import { DATA_FILE, openEnvironment, type OpenMode } from "./environment.js";
import { ItemIndex } from "./item-index.js";
import { Removals } from "./removals.js";
import { checkRoom } from "./room.js";
import { StagedReader } from "./staged-reader.js";
import {
  EPOCHS_KEY,
  openTables,
  type Epoch,
  type Head,
  type Removal,
  type Tables,
} from "./tables.js";

interface StoreEvents {
  /** A batch is on disk: its new records in order, and the milliseconds that writing took. */
  commit: [stored: Stored[], ms: number];
  failure: [error: Error];
}

/** A disk that takes longer over one commit counts as failing until it answers. */
const STALLED_MS = 20_000;

/**
 * Records on LMDB. Changes are staged in memory and committed in groups: while one batch is being
 * written the next one fills, so there is no timer and a lone put waits for one flush only.
 */
export class Store extends EventEmitter<StoreEvents> {
  root: RootDatabase;
  readonly tables: Tables;
  /** What is on disk. Clients and peers see nothing else. */
  readonly disk: DiskReader;
  /** What is on disk or on its way there. Decisions build on this. */
  latest: Reader;
  readonly items: ItemIndex;
  readonly cursors: Cursors;
  removals: Removals;
  /** The position of the last record that `commit` has announced. */
  seq: number;
  /** May put a commit off while more writes are on their way to it. */
  gather = (commit: () => void): void => commit();

  #filling: Batch | undefined;
  #writing: Batch | undefined;
  #writingSince = 0;
  #failure: Error | undefined;
  #epochSaved = false;

  constructor(
    readonly folder: string,
    mode: OpenMode,
  ) {
    super();
    this.root = openEnvironment(folder, mode);
    this.tables = openTables(this.root);
    this.latest = this.disk = new DiskReader(this.tables);
    this.items = new ItemIndex(this.tables);
    this.removals = this.#loadRemovals();
    this.seq = this.disk.totals().seq;
    this.cursors = new Cursors((this.tables.meta.get(EPOCHS_KEY) ?? []) as Epoch[], this.seq);
  }

  /** Why writes do not work. Undefined again once one succeeds. */
  get failure(): Error | undefined {
    const stalled = this.#writing && performance.now() - this.#writingSince > STALLED_MS;
    return stalled ? new Error("the disk does not finish a write") : this.#failure;
  }

  get fileBytes(): number {
    return statSync(join(this.folder, DATA_FILE)).size;
  }

  /** Stages a record. `heads` is its key's new state, where `head` stands for the record. */
  add(entry: Entry, head: Head, heads: readonly Head[]): void {
    const batch = this.#batch();
    head.seq = ++batch.totals.seq;
    this.keep(entry.record.k, heads);
    batch.added.set(head.seq, { entry, head, newest: heads.at(-1) === head });
    this.#account(entry.record.a, entry.bytes);
  }

  /** Stages a key's new state, and drops the records that are no longer part of it. */
  keep(key: string, heads: readonly Head[]): void {
    const batch = this.#batch();
    let kept: Set<number> | undefined;
    for (const head of this.latest.heads(key)) {
      if ((kept ??= new Set(heads.map(({ seq }) => seq))).has(head.seq)) continue;
      const { record, bytes } = this.latest.entry(head);
      this.#account(record.a, -bytes);
      batch.dropped.push(head);
    }
    batch.heads.set(key, heads);
  }

  setOwner(key: string, claim: Claim): void {
    this.#batch().owners.set(key, claim);
  }

  addSignature(signature: string, place: string): void {
    const batch = this.#batch();
    batch.signatures.set(signature, place);
    batch.totals.signatures++;
  }

  addRemoval(removal: Removal): void {
    if (Buffer.byteLength(removal.name) > MAX_KEY_BYTES) {
      throw new UserError(`No key has more than ${MAX_KEY_BYTES} bytes. Give a shorter name.`);
    }
    this.#batch().removals.push(this.removals.add(removal));
  }

  /** Resolves once all that is staged now is on disk. Rejects if it was discarded instead. */
  flushed(): Promise<void> {
    return (this.#filling ?? this.#writing)?.done ?? Promise.resolve();
  }

  /** Commits even if nothing is staged: it saves this run's epoch, and tells if writes work. */
  touch(): Promise<void> {
    return this.#batch().done;
  }

  async close(): Promise<void> {
    while (this.#filling ?? this.#writing) await this.flushed().catch(() => {});
    await this.root.close();
  }

  #account(author: string, bytes: number): void {
    const batch = this.#batch();
    batch.usage.set(author, this.latest.usage(author) + bytes);
    batch.totals.bytes += bytes;
  }

  #batch(): Batch {
    if (this.#filling) return this.#filling;
    const batch = (this.#filling = new Batch({ ...this.latest.totals() }));
    this.#stack();
    this.#schedule();
    return batch;
  }

  #stack(): void {
    this.latest = this.disk;
    for (const batch of [this.#writing, this.#filling]) {
      if (batch) this.latest = new StagedReader(batch, this.latest);
    }
  }

  /** Called when a batch opens, and when one has been written. Only the later of the two acts. */
  #schedule(): void {
    const batch = this.#filling;
    if (batch === undefined || this.#writing) return;
    setImmediate(() => this.gather(() => void this.#commit(batch)));
  }

  async #commit(batch: Batch): Promise<void> {
    this.#writing = batch;
    this.#filling = undefined;
    const started = (this.#writingSince = performance.now());
    try {
      if (this.#failure && !batch.frees) await checkRoom(this.folder);
      await this.#write(batch);
    } catch (error) {
      this.#discard(error instanceof Error ? error : new Error(messageOf(error)));
      return;
    }
    this.#epochSaved = true;
    this.#writing = this.#failure = undefined;
    this.#stack();
    this.seq = batch.totals.seq;
    this.#schedule();
    batch.settle();
    this.emit("commit", batch.release(), performance.now() - started);
  }

  async #write(batch: Batch): Promise<void> {
    const writes = batch.toWrites(this.tables);
    if (!this.#epochSaved) writes.set(this.tables.meta, EPOCHS_KEY, this.cursors.epochs);
    try {
      await writes.commit(this.root);
    } catch (error) {
      if (!this.#readable()) await this.#reopen();
      throw error;
    }
  }

  #readable(): boolean {
    try {
      this.root.resetReadTxn();
      this.disk.totals();
      return true;
    } catch {
      return false;
    }
  }

  /** Once it has failed to write a commit's last page, LMDB refuses reads and hangs on writes. */
  async #reopen(): Promise<void> {
    await this.root.close();
    this.root = openEnvironment(this.folder, "write");
    Object.assign(this.tables, openTables(this.root));
  }

  /** The batch being filled was decided on top of the one that failed, so both go. */
  #discard(error: Error): void {
    const lost = [this.#writing, this.#filling];
    for (const batch of lost) batch?.settle(error);
    this.#writing = this.#filling = undefined;
    this.#stack();
    this.#failure = error;
    this.emit("failure", error);
    if (lost.some((batch) => batch?.removals.length)) this.removals = this.#loadRemovals();
  }

  #loadRemovals(): Removals {
    return new Removals(this.tables.removals.getRange().map(({ value }) => value));
  }
}
