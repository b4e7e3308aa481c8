// Range-based set reconciliation, with no socket and no store in sight.
//
// An item is a record's time and id in hex, and a range is the items that share leading digits.
// One side describes ranges; the other descends into those whose fingerprints differ from its own.
import type { Summary } from "../store/tables.js";
import { sha256 } from "../util/native.js";

export const ITEM_DIGITS = 76;
export const ASKS_PER_REQUEST = 8;
/** A range this small is listed, since its parts would take more room than its items. */
const SHORT_LIST = 16;
/** A range this large is still listed for a side that lacks most of it. */
export const LONG_LIST = 512;

export interface ItemSet {
  total(): Summary;
  /** The summaries of a range's parts that are not empty, by their next digit. */
  split(range: string): Map<string, Summary>;
  items(range: string): Iterable<string>;
  has(item: string): boolean;
}

/** A range, and how many items the asker has in it. */
export type Ask = [range: string, have: number];

export type Description =
  /** Each without the digits of the range. */
  | { items: string[] }
  /** `shared` are the further digits that all items have in common; `parts` go by the next one. */
  | { shared: string; parts: Partial<Record<string, string>> };

const EMPTY: Summary = { count: 0, sum: 0n };

export function fingerprint({ count, sum }: Summary): string {
  return sha256(`${count}:${BigInt.asUintN(256, sum).toString(16)}`).slice(0, 32);
}

export function describe(set: ItemSet, [range, have]: Ask): Description {
  let parts = set.split(range);
  const count = [...parts.values()].reduce((sum, part) => sum + part.count, 0);
  if (count <= SHORT_LIST || (count <= LONG_LIST && have * 2 < count)) {
    return { items: Array.from(set.items(range), (item) => item.slice(range.length)) };
  }
  let shared = "";
  while (parts.size === 1) parts = set.split(range + (shared += [...parts.keys()].join()));
  const prints = [...parts].map(([digit, part]) => [digit, fingerprint(part)] as const);
  return { shared, parts: Object.fromEntries(prints) };
}

export interface Walk {
  /** The fingerprint of all that the other side has. */
  root: string;
  describe(asks: Ask[]): Promise<Description[]>;
  /** Asked of each range that differs, with the other side's fingerprint of it. */
  enter(range: string, theirs: string): boolean;
}

/** The items that the other side has and `ours` lacks, roughly oldest first. */
export async function* findMissing(ours: ItemSet, walk: Walk): AsyncGenerator<string[]> {
  // Depth first, so that what waits is bounded by the length of an item.
  const waiting: Ask[] = [];
  const compare = (range: string, theirs: string, summary = EMPTY): void => {
    if (theirs === fingerprint(summary) || !walk.enter(range, theirs)) return;
    waiting.push([range, summary.count]);
  };
  compare("", walk.root, ours.total());

  while (waiting.length > 0) {
    const asks = waiting.sort(([a], [b]) => (a < b ? -1 : 1)).splice(0, ASKS_PER_REQUEST);
    const descriptions = await walk.describe(asks);
    const missing: string[] = [];
    for (const [index, [range]] of asks.entries()) {
      const description = descriptions[index];
      if (!fits(range, description)) throw new Error("the peer described a range wrongly");
      if ("items" in description) {
        missing.push(...description.items.map((rest) => range + rest));
        continue;
      }
      const parent = range + description.shared;
      const summaries = ours.split(parent);
      for (const [digit, theirs = ""] of Object.entries(description.parts)) {
        compare(parent + digit, theirs, summaries.get(digit));
      }
    }
    yield missing.filter((item) => !ours.has(item));
  }
}

function fits(range: string, description: Description | undefined): description is Description {
  if (description === undefined) return false;
  const left = ITEM_DIGITS - range.length;
  return "items" in description
    ? description.items.every((rest) => rest.length === left)
    : description.shared.length < left;
}
