// Running sums over the items, so that a range of any size is compared by reading a few rows.
// A range is the items that share some leading digits.
import { claimItem, itemOf, placementItem, removalItem, TIME_DIGITS } from "../record/facts.js";
import type { Draft, Rows } from "../record/state.js";

/** The count of the items in a range, and the sum of their ids modulo 2^256. */
export interface Summary {
  count: number;
  sum: bigint;
}

/** The lengths of the ranges that have a row: 35 years, 50 days, 4.7 hours, 66 s and 256 ms. */
export const SUM_DIGITS = [2, 4, 6, 8, 10];

/** An item comes or goes. It stands for the record at a position, or the fact of a name. */
export type ItemChange = [item: string, standsFor: number | string | undefined];

export function summaryOf(item: string): Summary {
  return { count: 1, sum: BigInt(`0x${item.slice(TIME_DIGITS)}`) };
}

export function addTo<K>(summaries: Map<K, Summary>, key: K, { count, sum }: Summary): void {
  const summary = summaries.get(key);
  if (summary === undefined) {
    summaries.set(key, { count, sum });
  } else {
    summary.count += count;
    summary.sum += sum;
  }
}

export function total(summaries: Iterable<Summary>): Summary {
  const all = { count: 0, sum: 0n };
  for (const { count, sum } of summaries) {
    all.count += count;
    all.sum += sum;
  }
  return all;
}

/** What a draft does to the items of the state below it, in the order in which to apply it. */
export function itemChanges(draft: Draft): ItemChange[] {
  const { added, dropped, below } = draft;
  const changes: ItemChange[] = [];
  // Drops go first: a displaced owner's record can return within one draft.
  for (const [seq, head] of dropped) if (!added.has(seq)) changes.push([itemOf(head), undefined]);
  for (const [seq, { head }] of added) if (!dropped.has(seq)) changes.push([itemOf(head), seq]);

  const compare = <T extends "claims" | "placements" | "removals">(
    table: T,
    toItem: (name: string, row: Rows[T]) => string | undefined,
  ): void => {
    for (const [name, row] of draft.rows[table] ?? []) {
      const old = below.get(table, name);
      const [before, after] = [old && toItem(name, old), row && toItem(name, row)];
      if (before && before !== after) changes.push([before, undefined]);
      if (after && before !== after) changes.push([after, name]);
    }
  };
  compare("claims", claimItem);
  compare("placements", placementItem);
  compare("removals", (_name, removal) => removalItem(removal));
  return changes;
}

/** What to add to the row of each range. */
export function sumChanges(changes: Iterable<ItemChange>): Map<string, Summary> {
  const finest = new Map<string, Summary>();
  for (const [item, standsFor] of changes) {
    const { sum } = summaryOf(item);
    const change = standsFor === undefined ? { count: -1, sum: -sum } : { count: 1, sum };
    addTo(finest, item.slice(0, SUM_DIGITS.at(-1)), change);
  }
  const rows = new Map<string, Summary>();
  for (const [range, change] of finest) {
    for (const digits of SUM_DIGITS) addTo(rows, range.slice(0, digits), change);
  }
  return rows;
}
