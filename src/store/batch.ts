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

  /** Queues the writes. Every earlier batch must be on disk, since the sums build on it. */
  writeTo(tables: Tables): void {
    const sums = new SumChanges();
    // Drops go first: a displaced owner's record can return within one batch.
    for (const head of this.dropped) {
      if (this.added.has(head.seq)) continue;
      void tables.records.remove(encodeInteger(head.seq));
      void tables.items.remove(encodeTimed(head.t, head.id));
      sums.add(head, -1);
    }
    const gone = new Set(this.dropped.map(({ seq }) => seq));
    for (const { entry, head } of this.added.values()) {
      if (gone.has(head.seq)) continue;
      const seq = encodeInteger(head.seq);
      void tables.records.put(seq, entry.json);
      void tables.items.put(encodeTimed(head.t, head.id), seq);
      sums.add(head, 1);
    }
    sums.writeTo(tables);

    for (const [key, heads] of this.heads) {
      if (heads.length === 0) void tables.keys.remove(Buffer.from(key));
      else void tables.keys.put(Buffer.from(key), encodeHeads(heads));
    }
    for (const [author, bytes] of this.usage) {
      if (bytes === 0) void tables.usage.remove(Buffer.from(author));
      else void tables.usage.put(Buffer.from(author), encodeInteger(bytes));
    }
    for (const [key, claim] of this.owners) void tables.owners.put(Buffer.from(key), claim);
    for (const [signature, place] of this.signatures) {
      void tables.signatures.put(Buffer.from(signature, "hex"), Buffer.from(place, "hex"));
    }
    for (const removal of this.removals) {
      void tables.removals.put(Buffer.from(`${removal.scope}:${removal.name}`), removal);
    }
    void tables.meta.put(TOTALS_KEY, this.totals);
  }
}
