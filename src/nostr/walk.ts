// One of the store's orders, read from its newest event to its oldest.
import { itemOf, KINDS } from "../record/facts.js";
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
    const { store, order, filters } = this;
    const edge = (seconds: number): string =>
      itemOf({ t: Math.min(seconds, LAST_SECOND) * 1000, id: "" });
    const after = edge(Math.min(...filters.map(({ since }) => since)));
    const before = this.reached ?? edge(Math.max(...filters.map(({ until }) => until)) + 1);
    const span = { after, before, reverse: true, limit };

    const take = (found: Found[], ended: boolean): void => {
      this.found = found;
      this.ended = ended;
      this.reached = found.at(-1)?.item;
    };
    const takeRows = (rows: Row[]): void => {
      const length = rows.reduce((sum, { json }) => sum + json.length, 0);
      const found = rows.map(({ head, json }) => ({ item: itemOf(head), json }));
      take(found, rows.length < limit && length < bytes);
    };

    if (order === "all") {
      return andThen(store.items(KINDS.record, span), (items) =>
        take(
          items.map((item) => ({ item })),
          items.length < limit,
        ),
      );
    }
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
