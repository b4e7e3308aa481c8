import type { ErrorReporter } from "../hooks/call-safely.js";
import type { RecordsMessage } from "../protocol/messages.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { PrefixTree } from "../util/prefix-tree.js";
import { closedError } from "./errors.js";
import type { Link } from "./link.js";
import type { Replica } from "./replica.js";
import type { Requests } from "./requests.js";
import { freshId } from "./wire.js";

export interface SubscriptionComponents {
  link: Link;
  requests: Requests;
  replica: Replica;
  report: ErrorReporter;
}

interface Subscription {
  prefix: string;
  /** The replica's tick when the app last asked for it. */
  startedAt: number;
  /** What the app has yet to get first: the record at exactly the prefix, or all under it. */
  owed: "key" | "prefix" | undefined;
  loaded?: { promise: Promise<void>; resolve(): void; reject(error: Error): void } | undefined;
  /** How far it has heard from each node, and from the last one. */
  cursors: BoundedCache<string, string>;
  lastCursor?: string;
  /** Whether it has caught up on this connection, so that the connection's cursor is its own. */
  live: boolean;
  /** Tells the latest attempt to start it from earlier ones. */
  attempt: number;
}

const REMEMBERED_NODES = 16;
/** With more than this pushed and not yet verified, the client reconnects, and catches up by pages. */
const MAX_UNVERIFIED_BYTES = 32 * 1024 * 1024;

/** The prefixes that the app follows, and where each goes on after a reconnect. */
export class Subscriptions {
  readonly #byPrefix = new Map<string, Subscription>();
  readonly #tree = new PrefixTree<Subscription>();
  #node = "";
  /** The node has sent all that it stored up to here. */
  #cursor = "";
  #unverified = 0;

  constructor(private readonly components: SubscriptionComponents) {}

  /** Resolves once a node has the subscription, and its first records are announced. */
  add(prefix: string, existing: boolean): Promise<void> {
    const subscription = this.#byPrefix.get(prefix) ?? this.#create(prefix);
    subscription.startedAt = this.components.replica.tick();
    subscription.owed = existing ? "prefix" : (subscription.owed ?? "key");
    const { promise } = (subscription.loaded ??= deferred());
    if (this.components.link.pong) void this.#start(subscription);
    return promise;
  }

  remove(prefix: string): void {
    const subscription = this.#byPrefix.get(prefix);
    if (subscription === undefined) return;
    this.#delete(subscription);
    subscription.loaded?.resolve();
    const message = { type: "unsubscribe", id: freshId(), to: [], key: prefix };
    this.components.link.send(JSON.stringify(message));
  }

  connected(node: string): void {
    this.#node = node;
    for (const subscription of this.#byPrefix.values()) void this.#start(subscription);
  }

  disconnected(): void {
    for (const subscription of this.#byPrefix.values()) {
      if (subscription.live) {
        subscription.cursors.set(this.#node, (subscription.lastCursor = this.#cursor));
      }
      subscription.live = false;
      subscription.attempt++;
    }
  }

  pushed(message: RecordsMessage, cursor: string, size: number): void {
    const { link, replica, report } = this.components;
    if (this.#unverified > MAX_UNVERIFIED_BYTES) {
      return link.drop("records arrive faster than they can be verified");
    }
    this.#cursor = cursor;
    const key: unknown = (message.records?.[0] ?? message.vouched?.[0])?.k;
    const [subscription] = typeof key === "string" ? this.#tree.match(key) : [];
    if (subscription === undefined) return;
    this.#unverified += size;
    replica
      .take(message, { wanted: (k) => k === key, whole: false, since: subscription.startedAt })
      .catch(report)
      .finally(() => (this.#unverified -= size));
  }

  close(): void {
    for (const subscription of this.#byPrefix.values()) {
      this.#delete(subscription);
      subscription.loaded?.reject(closedError());
    }
  }

  #create(prefix: string): Subscription {
    const cursors = new BoundedCache<string, string>(REMEMBERED_NODES);
    const subscription = {
      prefix,
      startedAt: 0,
      owed: undefined,
      cursors,
      live: false,
      attempt: 0,
    };
    this.#byPrefix.set(prefix, subscription);
    this.#tree.add(prefix, subscription);
    return subscription;
  }

  #delete(subscription: Subscription): void {
    subscription.attempt++;
    this.#byPrefix.delete(subscription.prefix);
    this.#tree.delete(subscription.prefix, subscription);
  }

  async #start(subscription: Subscription): Promise<void> {
    const attempt = ++subscription.attempt;
    const current = (): boolean => subscription.attempt === attempt;
    try {
      await this.#catchUp(subscription, current);
      if (!current()) return;
      subscription.live = true;
      subscription.loaded?.resolve();
    } catch (error) {
      if (!current()) return;
      this.#delete(subscription);
      if (subscription.loaded) subscription.loaded.reject(error as Error);
      else this.components.report(error);
    }
    subscription.owed = subscription.loaded = undefined;
  }

  /** Subscribes first, so that nothing falls between the last page and the first push. */
  async #catchUp(subscription: Subscription, current: () => boolean): Promise<void> {
    const { requests, replica } = this.components;
    const { prefix, owed, startedAt, cursors, lastCursor, live } = subscription;
    const resume = live ? undefined : (cursors.get(this.#node) ?? lastCursor);
    const paged = owed === "prefix" || resume !== undefined;
    const since = owed === "prefix" ? undefined : resume;
    await requests.ask({
      message: { type: "subscribe", key: prefix },
      expects: "subscribeAck",
      once: true,
      read: ({ cursor }) => {
        this.#cursor = cursor;
        if (!paged && current()) subscription.live = true;
      },
    });

    const read = async (page: RecordsMessage, whole: boolean): Promise<string | undefined> => {
      const wanted = (key: string): boolean => current() && key.startsWith(prefix);
      await replica.take(page, { wanted, whole, since: startedAt });
      return page.after;
    };
    for (let more = paged, after: string | undefined; more && current(); more = Boolean(after)) {
      after = await requests.ask({
        message: { type: "backlog", key: prefix, since, after },
        expects: "records",
        once: true,
        read: (page) => read(page, since === undefined),
      });
    }
    if (owed === "key" && current()) {
      await requests.ask({
        message: { type: "get", key: prefix },
        expects: "records",
        once: true,
        read: (page) => read(page, true),
      });
    }
  }
}

function deferred(): NonNullable<Subscription["loaded"]> {
  const parts = {} as NonNullable<Subscription["loaded"]>;
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
}
