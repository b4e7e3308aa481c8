import type { Database, RootDatabase } from "lmdb";
import { KINDS } from "../../record/facts.js";
import type { Draft, Table } from "../../record/state.js";
import { messageOf } from "../../util/errors.js";
import { itemChanges, sumChanges, total, type ItemChange } from "../summaries.js";
import {
  CODECS,
  decodeSummary,
  encodeInteger,
  encodeSummary,
  sumKey,
  TOTALS_KEY,
  type Codec,
  type Tables,
} from "./tables.js";

const LMDB_KEY_BYTES = 1978;

/**
 * The rows of one transaction. They are gathered and checked first, because when the callback of
 * an lmdb batch throws, lmdb commits what it was given until then.
 */
export class Writes {
  readonly #rows: [table: Database<unknown, Buffer>, key: Buffer, value: unknown][] = [];

  constructor(private readonly tables: Tables) {}

  /** The state below the draft must be on disk, since the sums build on it. */
  addDraft(draft: Draft): this {
    const { tables } = this;
    const { added, dropped } = draft;
    for (const seq of dropped.keys()) {
      if (!added.has(seq)) this.set(tables.records, encodeInteger(seq));
    }
    for (const [seq, { entry }] of added) {
      if (!dropped.has(seq)) this.set(tables.records, encodeInteger(seq), entry.json);
    }
    for (const table of Object.keys(draft.rows) as Table[]) {
      const codec: Codec<unknown> = CODECS[table];
      for (const [name, value] of draft.rows[table] ?? []) {
        const bytes = value === undefined ? undefined : codec.encode(value);
        this.set(tables[codec.table], Buffer.from(name, codec.name), bytes);
      }
    }
    this.set(tables.meta, TOTALS_KEY, draft.totals);
    return this.addItems(itemChanges(draft));
  }

  addItems(changes: ItemChange[]): this {
    const { items } = this.tables;
    for (const [item, target] of changes) {
      if (item.startsWith(KINDS.placement)) continue;
      const value =
        typeof target === "number" ? encodeInteger(target) : target && Buffer.from(target);
      this.set(items, Buffer.from(item, "hex"), value || undefined);
    }
    return this.addSums(changes);
  }

  /** Once at most, since it reads the sums from the disk. */
  addSums(changes: ItemChange[]): this {
    const { sums } = this.tables;
    for (const [range, change] of sumChanges(changes)) {
      const key = sumKey(range);
      const held = sums.getBinaryFast(key);
      const summary = held ? total([decodeSummary(held), change]) : change;
      this.set(sums, key, summary.count === 0 ? undefined : encodeSummary(summary));
    }
    return this;
  }

  /** Without a value, the row is deleted. */
  set<V>(table: Database<V, Buffer>, key: Buffer, value?: V): void {
    if (key.length === 0 || key.length > LMDB_KEY_BYTES) {
      throw new RangeError(`the store cannot hold a key of ${key.length} bytes`);
    }
    this.#rows.push([table, key, value]);
  }

  /** Hands the rows to the transaction that is open. */
  apply(): void {
    for (const [table, key, value] of this.#rows.splice(0)) {
      void (value === undefined ? table.remove(key) : table.put(key, value));
    }
  }

  /** Resolves once all rows are synced to disk. If it rejects, none is there. */
  async commit(root: RootDatabase): Promise<void> {
    try {
      await root.batch(() => this.apply());
    } catch (error) {
      // lmdb reports the cause of a failed commit through a second promise.
      const { commitError } = error as { commitError?: Promise<never> };
      const cause = await commitError?.catch((reason: unknown) => reason);
      throw new Error(messageOf(cause ?? error), { cause: error });
    }
  }
}
