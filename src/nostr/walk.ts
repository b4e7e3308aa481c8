// One of the store's orders, read from its newest event to its oldest.
import { itemOf } from "../record/facts.js";
import type { Row, Store } from "../store/store.js";
import { andThen, type Maybe } from "../util/maybe.js";
import type { Filter } from "./filter.js";

/** An event that a walk has come to. Where its JSON is not at hand, `store.fetch` has it. */
export interface Found {
  item: string;
  json?: string | undefined;
}

/** One key's events, one author's, or all. */
export type Order = { key: string } | { list: string } | "all";

const LAST_SECOND = 1e10;

export class Walk {
  /** The filters whose matches it is to find. */
  readonly filters: Filter[] = [];
  /** Read and not yet taken, newest first. */
  found: Found[] = [];
  ended = false;
  /** The last item that was read. */
  reached: string | undefined;

  constructor(
    private readonly store: Store,
    private readonly order: Order,
  ) {}

  /** Reads a page of at most `limit` events, which ends past `bytes`. */
  read(limit: number, bytes: number): Maybe<void> {
    const { store, order } = this;
    let [since, until] = [Infinity, 0];
    for (const filter of this.filters) {
      since = Math.min(since, filter.since);
      until = Math.max(until, filter.until);
    }
    const [after, before] = [edge(since), this.reached ?? edge(until + 1)];
    const span = { after, before, reverse: true, limit };

    const take = (found: Found[], ended?: boolean): void => {
      const length = found.reduce((sum, { json = "" }) => sum + json.length, 0);
      this.found = found;
      this.ended = ended ?? (found.length < limit && length < bytes);
      this.reached = found.at(-1)?.item;
    };
    const takeRows = (rows: Row[]): void =>
      take(rows.map(({ head, json }) => ({ item: itemOf(head), json })));

    if (order === "all") return andThen(store.timeline(span, bytes), take);
    if ("list" in order) return andThen(store.document(order.list, span, bytes), takeRows);
    return andThen(store.get(order.key), (held) => {
      const alone = (): void => {
        const item = held ? itemOf(held.newest) : "";
        take(item > after && item < before ? [{ item, json: held?.json }] : [], true);
      };
      if (!held?.document) return alone();
      // A key that has just been left with one record has no rows. Its newest then stands alone.
      return andThen(store.document(order.key, span, bytes), (rows) =>
        rows.length > 0 ? takeRows(rows) : alone(),
      );
    });
  }
}

/** Where a second starts among the items. */
function edge(seconds: number): string {
  return itemOf({ t: Math.min(seconds, LAST_SECOND) * 1000, id: "" });
}
