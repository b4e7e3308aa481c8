import type { Entry } from "../record/entry.js";
import type { Claim } from "../record/namespace.js";
import type { Batch } from "./batch.js";
import type { Reader } from "./disk-reader.js";
import type { Head, Totals } from "./tables.js";

/** Reads the store as it will be once a batch is written on top of `below`. */
export class StagedReader implements Reader {
  constructor(
    private readonly batch: Batch,
    private readonly below: Reader,
  ) {}

  heads(key: string): readonly Head[] {
    return this.batch.heads.get(key) ?? this.below.heads(key);
  }

  json(head: Head): string {
    return this.batch.added.get(head.seq)?.entry.json ?? this.below.json(head);
  }

  entry(head: Head): Entry {
    return this.batch.added.get(head.seq)?.entry ?? this.below.entry(head);
  }

  *scan(prefix: string, after = ""): Iterable<[string, readonly Head[]]> {
    const staged = [...this.batch.heads]
      .filter(([key, heads]) => heads.length > 0 && key.startsWith(prefix))
      .filter(([key]) => compareKeys(key, after) > 0)
      .sort(([a], [b]) => compareKeys(b, a));
    for (const row of this.below.scan(prefix, after)) {
      for (let next; (next = staged.at(-1)) && compareKeys(next[0], row[0]) < 0; staged.pop()) {
        yield next;
      }
      if (!this.batch.heads.has(row[0])) yield row;
    }
    yield* staged.reverse();
  }

  owner(key: string): Claim | undefined {
    return this.batch.owners.get(key) ?? this.below.owner(key);
  }

  placeOf(signature: string): string | undefined {
    return this.batch.signatures.get(signature) ?? this.below.placeOf(signature);
  }

  usage(author: string): number {
    return this.batch.usage.get(author) ?? this.below.usage(author);
  }

  totals(): Totals {
    return this.batch.totals;
  }
}

function compareKeys(a: string, b: string): number {
  return Buffer.from(a).compare(Buffer.from(b));
}
