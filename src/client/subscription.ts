import type { ErrorReporter } from "../hooks/call-safely.js";
import type { KeyListeners } from "../hooks/key-listeners.js";
import { restOf, type KeyRange } from "../record/range.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { closedError } from "./errors.js";
import type { Feeds, Follower } from "./feeds.js";
import type { Holdings } from "./holdings.js";
import type { Link } from "./link.js";
import type { Lists } from "./lists.js";
import type { Replica } from "./replica.js";
import type { Requests } from "./requests.js";

export interface SubscriptionComponents {
  link: Link;
  requests: Requests;
  holdings: Holdings;
  replica: Replica;
  feeds: Feeds;
  lists: Lists;
  keyListeners: KeyListeners;
  /** Every subscription, by its prefix. */
  subscriptions: Map<string, Subscription>;
  report: ErrorReporter;
}

const REMEMBERED_NODES = 16;

/** A prefix that `subscribeData` follows, and where it goes on after a reconnect. */
export class Subscription implements Follower {
  readonly kind = "subscription";
  startedAt = 0;
  live = false;
  /** What the app has yet to get first: the record at exactly the prefix, or all under it. */
  #owed: "key" | "prefix" | undefined;
  #callers: { resolve(): void; reject(error: unknown): void }[] = [];
  /** How far it has heard from each node, and from the last one. */
  readonly #cursors = new BoundedCache<string, string>(REMEMBERED_NODES);
  #lastCursor: string | undefined;
  #node = "";
  /** Tells the latest attempt to start it from earlier ones. */
  #attempt = 0;

  constructor(
    private readonly components: SubscriptionComponents,
    readonly prefix: string,
  ) {}

  /** Resolves once a node has the subscription, and the listeners have heard its first records. */
  start(existing: boolean): Promise<void> {
    const { replica, feeds, subscriptions } = this.components;
    this.startedAt = replica.tick();
    this.#owed = existing ? "prefix" : (this.#owed ?? "key");
    return new Promise((resolve, reject) => {
      this.#callers.push({ resolve, reject });
      subscriptions.set(this.prefix, this);
      feeds.follow(this);
    });
  }

  end(error?: unknown): void {
    this.#attempt++;
    this.components.subscriptions.delete(this.prefix);
    this.components.feeds.unfollow(this);
    this.#answer(error);
  }

  connected(): void {
    const { link, keyListeners, report } = this.components;
    const attempt = ++this.#attempt;
    const current = (): boolean => this.#attempt === attempt;
    this.#node = link.pong?.clientId ?? "";
    this.#catchUp(current).then(
      () => {
        if (!current()) return;
        this.live = true;
        this.#owed = undefined;
        if (this.#callers.length > 0) keyListeners.flush(this.prefix);
        this.#answer();
      },
      (error) => {
        if (!current()) return;
        if (this.#callers.length === 0) report(error);
        this.end(error);
      },
    );
  }

  disconnected(): void {
    if (this.live) this.#cursors.set(this.#node, (this.#lastCursor = this.components.feeds.cursor));
    this.live = false;
    this.#attempt++;
  }

  /** The listeners hear what the client holds, and later what the node adds to that. */
  offline(): void {
    const { holdings, replica, report } = this.components;
    const { prefix } = this;
    const attempt = this.#attempt;
    if (this.#owed === undefined) return;
    const keys = this.#owed === "key" ? [prefix] : [...holdings.keys({ prefix })];
    replica
      .recall(keys)
      .then(() => (this.#attempt === attempt ? replica.announce(keys, this.startedAt) : undefined))
      .catch(report);
  }

  abort(): void {
    this.end(closedError());
  }

  #answer(error?: unknown): void {
    for (const caller of this.#callers.splice(0)) {
      if (error) caller.reject(error);
      else caller.resolve();
    }
  }

  /** Subscribes first, so that nothing falls between the last page and the first push. */
  async #catchUp(current: () => boolean): Promise<void> {
    const { requests, replica, feeds, lists } = this.components;
    const { prefix, startedAt } = this;
    const owed = this.#owed;
    const resume = this.live ? undefined : (this.#cursors.get(this.#node) ?? this.#lastCursor);
    const paged = owed === "prefix" || resume !== undefined;
    await feeds.subscribe(prefix, () => (this.live ||= !paged && current()));
    if (owed === "prefix" && lists.offered) return this.#listAll(current);

    const since = owed === "prefix" ? undefined : resume;
    const wanted = (key: string): boolean => current() && key.startsWith(prefix);
    const whole = { since: startedAt, askedAt: replica.tick() };
    for (let more = paged, after: string | undefined; more && current(); more = Boolean(after)) {
      after = await requests.ask({
        message: { type: "backlog", key: prefix, since, after },
        expects: "records",
        once: true,
        read: (page) =>
          replica.take(page, wanted, since ? { since: startedAt } : whole).then(() => page.after),
      });
    }
    if (owed !== "key" || !current()) return;
    await requests.ask({
      message: { type: "get", key: prefix },
      expects: "records",
      once: true,
      read: (page) => replica.take(page, wanted, whole),
    });
  }

  async #listAll(current: () => boolean): Promise<void> {
    const { feeds, lists } = this.components;
    const options = { deleted: true, mark: feeds.markOf(this), since: this.startedAt, once: true };
    let range: KeyRange | undefined = { prefix: this.prefix };
    let first: string | undefined;
    while (range && current()) {
      const { last, cursor } = await lists.page(range, options);
      first ??= cursor;
      range = last === undefined ? undefined : restOf(range, last);
    }
    if (first && current()) feeds.mark(this, first);
  }
}
