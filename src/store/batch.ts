import type { Entry } from "../record/entry.js";
import type { Claim } from "../record/namespace.js";
import { SumChanges } from "./item-index.js";
import {
  encodeHeads,
  encodeInteger,
  encodeTimed,
  TOTALS_KEY,
  type Head,
  type Removal,
  type Tables,
  type Totals,
} from "./tables.js";
import { Writes } from "./writes.js";

/** A record that joined the store. */
export interface Stored {
  entry: Entry;
  head: Head;
  /** Whether it was its key's newest record at the time. */
  newest: boolean;
}

/** The changes that go to disk in one transaction. Until then they are read from here. */
export class Batch {
  readonly heads = new Map<string, readonly Head[]>();
  readonly added = new Map<number, Stored>();
  readonly dropped: Head[] = [];
  readonly owners = new Map<string, Claim>();
  /** The place of each signature, by its key in hex. */
  readonly signatures = new Map<string, string>();
  /** Each author's usage once this batch is written. */
  readonly usage = new Map<string, number>();
  readonly removals: Removal[] = [];

  /** Resolves when the batch is on disk, and rejects if it never will be. */
  readonly done: Promise<void>;
  settle!: (error?: Error) => void;

  constructor(readonly totals: Totals) {
    this.done = new Promise((resolve, reject) => {
      this.settle = (error) => (error ? reject(error) : resolve());
    });
    this.done.catch(() => {});
  }

  /** Whether it only takes records out, which is worth a try even on a full disk. */
  get frees(): boolean {
    return this.added.size === 0 && this.dropped.length + this.removals.length > 0;
  }

  /**
   * Hands over the new records, once the batch is on disk. V8 is slow to collect a batch, and
   * would move all that it still held to the old generation.
   */
  release(): Stored[] {
    const stored = [...this.added.values()];
    for (const rows of [this.added, this.heads, this.signatures]) rows.clear();
    return stored;
  }

  /** Every earlier batch must be on disk, since the sums build on it. */
  toWrites(tables: Tables): Writes {
    const writes = new Writes();
    const sums = new SumChanges();
    // Drops go first: a displaced owner's record can return within one batch.
    for (const head of this.dropped) {
      if (this.added.has(head.seq)) continue;
      writes.set(tables.records, encodeInteger(head.seq));
      writes.set(tables.items, encodeTimed(head.t, head.id));
      sums.add(head, -1);
    }
    const gone = new Set(this.dropped.map(({ seq }) => seq));
    for (const { entry, head } of this.added.values()) {
      if (gone.has(head.seq)) continue;
      const seq = encodeInteger(head.seq);
      writes.set(tables.records, seq, entry.json);
      writes.set(tables.items, encodeTimed(head.t, head.id), seq);
      sums.add(head, 1);
    }
    sums.writeTo(tables, writes);

    for (const [key, heads] of this.heads) {
      writes.set(tables.keys, Buffer.from(key), heads.length > 0 ? encodeHeads(heads) : undefined);
    }
    for (const [author, bytes] of this.usage) {
      writes.set(tables.usage, Buffer.from(author), bytes === 0 ? undefined : encodeInteger(bytes));
    }
    for (const [key, claim] of this.owners) writes.set(tables.owners, Buffer.from(key), claim);
    for (const [signature, place] of this.signatures) {
      writes.set(tables.signatures, Buffer.from(signature, "hex"), Buffer.from(place, "hex"));
    }
    for (const removal of this.removals) {
      writes.set(tables.removals, Buffer.from(`${removal.scope}:${removal.name}`), removal);
    }
    writes.set(tables.meta, TOTALS_KEY, this.totals);
    return writes;
  }
}
