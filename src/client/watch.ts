import { callSafely, type ErrorReporter } from "../hooks/call-safely.js";
import { inRange, isBeyond, restOf, type KeyRange } from "../record/range.js";
import type { Feeds, Follower } from "./feeds.js";
import type { Holdings, Observer } from "./holdings.js";
import type { ListedRecord, Lists } from "./lists.js";
import type { Replica } from "./replica.js";

export interface Snapshot<T = unknown> {
  readonly records: readonly ListedRecord<T>[];
  /** Whether a node is connected, and has confirmed these records. */
  readonly synced: boolean;
}

/** A live query. Its functions need no `this`. */
export interface Watch<T = unknown> {
  /** Calls `listener` now and after each change, until the function that it returns is called. */
  subscribe: (listener: (snapshot: Snapshot<T>) => unknown) => () => void;
  /** The same object until something changes. So is each record in it. */
  getSnapshot: () => Snapshot<T>;
  /** Raises the limit by `count`, or by the first limit. */
  more: (count?: number) => void;
  close: () => void;
}

export interface WatchComponents {
  holdings: Holdings;
  replica: Replica;
  feeds: Feeds;
  lists: Lists;
  report: ErrorReporter;
}

/** How many stored keys a watch without a limit takes in before it shows them. */
const RECALLED_KEYS = 2000;
/** The least that is asked for to fill a gap, since a verifier may hide many records in a row. */
const REFILL_KEYS = 10;

/** Shows the first `limit` records that the client holds in a range, and has a node confirm them. */
export class LiveQuery implements Follower, Observer {
  readonly kind = "watch";
  startedAt = 0;
  live = false;
  #snapshot: Snapshot = { records: [], synced: false };
  readonly #listeners = new Set<(snapshot: Snapshot) => unknown>();
  #told = this.#snapshot;
  #range: KeyRange | undefined;
  #rows = new Map<string, { json: string; record: ListedRecord }>();
  readonly #changed = new Set<string>();
  /** The last key shown, while there are `limit` of them. */
  #edge: string | undefined;
  /** How far the node has confirmed the range: up to a key, `true` for all of it, or not at all. */
  #confirmed: string | boolean = false;
  /** The node's position at the connection's first page. */
  #cursor = "";
  #synced = false;
  /** Stands for the present connection. */
  #connection: { loading: boolean } | undefined;
  #recalling = false;
  #stale = false;
  #closed = false;

  constructor(
    private readonly components: WatchComponents,
    private limit: number,
  ) {}

  get prefix(): string {
    return this.#range?.prefix ?? "";
  }

  start(range: KeyRange): void {
    if (this.#closed) return;
    const { holdings, replica, feeds } = this.components;
    this.#range = range;
    this.startedAt = replica.tick();
    holdings.observers.add(this);
    this.#schedule();
    feeds.follow(this);
  }

  subscribe(listener: (snapshot: Snapshot) => unknown): () => void {
    const own = (snapshot: Snapshot): void =>
      callSafely(() => listener(snapshot), this.components.report);
    this.#publish();
    this.#listeners.add(own);
    own(this.#snapshot);
    return () => void this.#listeners.delete(own);
  }

  more(count: number): void {
    this.limit += count;
    this.#synced = false;
    this.#schedule();
  }

  abort(): void {
    this.#closed = true;
    this.components.feeds.unfollow(this);
    this.#range = undefined;
    this.components.holdings.observers.delete(this);
    this.#connection = undefined;
    this.#listeners.clear();
  }

  connected(): void {
    const subscribed = this.components.feeds.subscribe(this.prefix);
    void this.#load((this.#connection = { loading: false }), subscribed);
  }

  disconnected(): void {
    this.#connection = undefined;
    this.#confirmed = this.#synced = this.live = false;
    this.#schedule();
  }

  changed(key: string, own: boolean): void {
    if (!this.shows(key)) return;
    if (this.#rows.has(key)) this.#changed.add(key);
    // A page that is coming in is shown once, at its end.
    if (own || !(this.#recalling || this.#connection?.loading)) this.#schedule();
  }

  shows(key: string): boolean {
    const range = this.#range;
    if (range === undefined || !inRange(range, key)) return false;
    return this.#edge === undefined || !isBeyond(range, key, this.#edge);
  }

  /** The snapshot, brought up to date. */
  refresh(): Snapshot {
    if (this.#range && this.#stale) this.#update(this.#range);
    return this.#snapshot;
  }

  #update(range: KeyRange): void {
    this.#stale = false;
    const records = this.#gather(range);
    const confirmed = this.#confirmed;
    const edge = (this.#edge = records.length < this.limit ? undefined : records.at(-1)?.k);
    const covered =
      confirmed === true ||
      (confirmed !== false && edge !== undefined && !isBeyond(range, edge, confirmed));
    // What lies past the edge may leave the memory, and must be asked for again.
    const connection = this.#connection;
    if (covered && edge !== undefined) this.#confirmed = edge;
    if (connection && !covered && !connection.loading) void this.#load(connection);

    if (covered && !this.live) this.components.feeds.mark(this, this.#cursor);
    this.live ||= covered;
    const synced = (this.#synced ||= covered);
    const before = this.#snapshot.records;
    const same = before.length === records.length && records.every((r, at) => r === before[at]);
    if (same && synced === this.#snapshot.synced) return;
    this.#snapshot = { records: same ? before : records, synced };
  }

  #gather(range: KeyRange): ListedRecord[] {
    const { holdings } = this.components;
    const before = this.#rows;
    const rows: typeof before = new Map();
    const cold: string[] = [];
    for (const key of holdings.keys(range)) {
      if (rows.size >= this.limit) break;
      if (holdings.isCold(key) && cold.length < Math.min(2 * this.limit, RECALLED_KEYS)) {
        cold.push(key);
      }
      const row = before.get(key);
      const json = row && !this.#changed.has(key) ? row.json : holdings.listed(key);
      if (json === undefined) continue;
      rows.set(key, row?.json === json ? row : { json, record: JSON.parse(json) as ListedRecord });
    }
    this.#rows = rows;
    this.#changed.clear();
    if (cold.length > 0 && !this.#recalling) void this.#recall(cold);
    return [...rows.values()].map(({ record }) => record);
  }

  async #recall(keys: string[]): Promise<void> {
    this.#recalling = true;
    await this.components.replica.recall(keys).catch(this.components.report);
    this.#recalling = false;
    this.#schedule();
  }

  /** Asks for the next page. The first goes out with the subscription, for one round trip. */
  async #load(connection: { loading: boolean }, subscribed?: Promise<void>): Promise<void> {
    const { lists, feeds, holdings, report } = this.components;
    const range = this.#range as KeyRange;
    const confirmed = this.#confirmed;
    const rest = typeof confirmed === "string" ? restOf(range, confirmed) : range;
    const shown = this.#rows.size - [...this.#rows.keys()].filter((k) => inRange(rest, k)).length;
    const limit =
      Math.max(this.limit - shown, subscribed ? 1 : REFILL_KEYS) + holdings.deletions(rest);
    connection.loading = true;
    try {
      const options = { limit, mark: feeds.markOf(this), since: 0, once: true };
      const [page] = await Promise.all([lists.page(rest, options), subscribed]);
      if (connection !== this.#connection) return;
      if (subscribed) this.#cursor = page.cursor;
      this.#confirmed = page.last ?? true;
      connection.loading = false;
      this.#schedule();
    } catch (error) {
      if (connection !== this.#connection) return;
      // It tries again with the next connection.
      this.disconnected();
      report(error);
    }
  }

  #schedule(): void {
    this.#stale = true;
    queueMicrotask(() => this.#publish());
  }

  #publish(): void {
    const snapshot = this.refresh();
    if (snapshot === this.#told) return;
    this.#told = snapshot;
    for (const listener of [...this.#listeners]) {
      if (this.#listeners.has(listener)) listener(this.#snapshot);
    }
  }
}
