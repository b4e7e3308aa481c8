// Range-based set reconciliation, with no socket and no store in sight.
//
// An item stands for a record or a fact, and a range is the items that share leading digits.
// One side describes ranges; the other descends into those whose fingerprints differ from its own.
import type { Store } from "../store/store.js";
import { total, type Summary } from "../store/summaries.js";
import { run, wait, type Maybe, type Steps } from "../util/maybe.js";
import { sha256 } from "../util/native.js";

export const ITEM_DIGITS = 76;
export const ASKS_PER_REQUEST = 8;
/** A range this small is listed, since its parts would take more room than its items. */
const SHORT_LIST = 16;
/** A range this large is still listed for a side that lacks most of it. */
export const LONG_LIST = 512;

export type ItemSet = Pick<Store, "split" | "items" | "missing">;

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

export function printOf(summary = EMPTY): { fingerprint: string; count: number } {
  return { fingerprint: fingerprint(summary), count: summary.count };
}

export function describe(set: ItemSet, ask: Ask): Maybe<Description> {
  return run(describing(set, ask));
}

function* describing(set: ItemSet, [range, have]: Ask): Steps<Description> {
  let parts = yield* wait(set.split(range));
  const { count } = total(parts.values());
  if (count <= SHORT_LIST || (count <= LONG_LIST && have * 2 < count)) {
    const items = yield* wait(set.items(range, { limit: LONG_LIST }));
    return { items: items.map((item) => item.slice(range.length)) };
  }
  let shared = "";
  while (parts.size === 1 && range.length + shared.length + 1 < ITEM_DIGITS) {
    shared += [...parts.keys()].join();
    parts = yield* wait(set.split(range + shared));
  }
  const prints = [...parts].map(([digit, part]) => [digit, fingerprint(part)] as const);
  return { shared, parts: Object.fromEntries(prints) };
}

export interface Walk {
  /** Where to look, and the fingerprint of what the other side has there. */
  range: string;
  root: string;
  describe(asks: Ask[]): Promise<Description[]>;
  /** Asked of each range that differs, with the other side's fingerprint of it. */
  enter(range: string, theirs: string, ours: Summary): boolean;
}

/** The items that the other side has and `ours` lacks, roughly oldest first. */
export async function* findMissing(ours: ItemSet, walk: Walk): AsyncGenerator<string[]> {
  // Depth first, so that what waits is bounded by the length of an item.
  const waiting: Ask[] = [];
  const compare = (range: string, theirs: string, summary = EMPTY): void => {
    if (theirs === fingerprint(summary) || !walk.enter(range, theirs, summary)) return;
    waiting.push([range, summary.count]);
  };
  compare(walk.range, walk.root, total((await ours.split(walk.range)).values()));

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
      const summaries = await ours.split(parent);
      for (const [digit, theirs = ""] of Object.entries(description.parts)) {
        compare(parent + digit, theirs, summaries.get(digit));
      }
    }
    yield await ours.missing(missing);
  }
}

function fits(range: string, description: Description | undefined): description is Description {
  if (description === undefined) return false;
  const left = ITEM_DIGITS - range.length;
  return "items" in description
    ? description.items.every((rest) => rest.length === left)
    : description.shared.length < left;
}
