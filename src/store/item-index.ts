// The records as an ordered set of items, with running sums, for reconciliation.
//
// An item is a record's time and id in hex. A range is the items that share some leading digits.
import type { Version } from "../record/merge.js";
import {
  decodeInteger,
  decodeSummary,
  encodeSummary,
  SUM_LEVELS,
  type Summary,
  type Tables,
} from "./tables.js";
import type { Writes } from "./writes.js";

const TIME_DIGITS = 12;

export function itemOf({ t, id }: Pick<Version, "t" | "id">): string {
  return t.toString(16).padStart(TIME_DIGITS, "0") + id;
}

/** Gathers what a batch does to the sums, so that each row is written once. */
export class SumChanges {
  /** By the finest span of time that has a row. */
  readonly #spans = new Map<number, Summary>();

  add({ t, id }: Version, sign: 1 | -1): void {
    const sum = BigInt(`0x${id}`);
    addTo(this.#spans, t - (t % 256), { count: sign, sum: sign === 1 ? sum : -sum });
  }

  /** The change to each row of `sums`, by its key in hex. */
  rows(): Map<string, Summary> {
    const rows = new Map<string, Summary>();
    for (const [t, change] of this.#spans) {
      const time = itemOf({ t, id: "" });
      for (const level of SUM_LEVELS) addTo(rows, `0${level}${time.slice(0, level * 2)}`, change);
    }
    return rows;
  }

  writeTo({ sums }: Tables, writes: Writes): void {
    const rows = this.rows();
    for (const [row, summary] of rows) {
      const key = Buffer.from(row, "hex");
      const held = sums.getBinaryFast(key);
      if (held) addTo(rows, row, decodeSummary(held));
      writes.set(sums, key, summary.count === 0 ? undefined : encodeSummary(summary));
    }
  }
}

export class ItemIndex {
  constructor(private readonly tables: Tables) {}

  /** The summary of everything: one row, however large the store. */
  total(): Summary {
    const row = this.tables.sums.getBinaryFast(Buffer.of(0));
    return row ? decodeSummary(row) : { count: 0, sum: 0n };
  }

  /** The summaries of a range's parts, by their next digit. Empty parts are left out. */
  split(range: string): Map<string, Summary> {
    const parts = new Map<string, Summary>();
    const level = SUM_LEVELS.find((bytes) => bytes * 2 > range.length);
    if (level === undefined) {
      for (const item of this.items(range)) {
        const sum = BigInt(`0x${item.slice(TIME_DIGITS)}`);
        addTo(parts, item.charAt(range.length), { count: 1, sum });
      }
    } else {
      for (const { key, value } of this.tables.sums.getRange(bounds(`0${level}${range}`))) {
        addTo(parts, key.toString("hex", 1).charAt(range.length), decodeSummary(value));
      }
    }
    return parts;
  }

  items(range: string): Iterable<string> {
    return this.tables.items.getKeys(bounds(range)).map((key) => key.toString("hex"));
  }

  /** The position of an item's record, if it is held. */
  seqOf(item: string): number | undefined {
    const seq = this.tables.items.getBinaryFast(Buffer.from(item, "hex"));
    return seq && decodeInteger(seq);
  }

  has(item: string): boolean {
    return this.seqOf(item) !== undefined;
  }
}

function addTo<K>(summaries: Map<K, Summary>, key: K, { count, sum }: Summary): void {
  const summary = summaries.get(key);
  if (summary === undefined) {
    summaries.set(key, { count, sum });
  } else {
    summary.count += count;
    summary.sum += sum;
  }
}

/** Bounds around every key whose hex form starts with `digits`. No key is 40 bytes long. */
function bounds(digits: string): { start: Buffer; end: Buffer } {
  const even = digits.padEnd(Math.max(2, digits.length + (digits.length % 2)), "0");
  return { start: Buffer.from(even, "hex"), end: Buffer.from(digits.padEnd(80, "f"), "hex") };
}
