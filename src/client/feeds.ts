import type { ErrorReporter } from "../hooks/call-safely.js";
import type { RecordsMessage } from "../protocol/messages.js";
import { PrefixTree } from "../util/prefix-tree.js";
import type { Link } from "./link.js";
import type { Replica } from "./replica.js";
import type { Requests } from "./requests.js";
import type { Saved } from "./storage.js";
import { freshId } from "./wire.js";

export interface FeedComponents {
  link: Link;
  requests: Requests;
  replica: Replica;
  saved: Saved;
  report: ErrorReporter;
}

/** A part of the app that wants the pushes under a prefix: a watch, or `subscribeData`. */
export interface Follower {
  readonly prefix: string;
  /** Only for a subscription do key listeners hear the pushes. */
  readonly kind: "watch" | "subscription";
  /** The replica's tick when the app last asked for it. */
  readonly startedAt: number;
  /** Whether it has caught up on this connection, so that the connection's cursor is its own. */
  readonly live: boolean;
  /** There is a connection. It must `subscribe`, and catch up. */
  connected(): void;
  disconnected(): void;
  /** No node is to be had for now. */
  offline?(): void;
  /** The client is closing. */
  abort(): void;
}

/** What a cursor is kept for. */
type Marked = { kind: Follower["kind"] | "document"; prefix: string };

/** With more than this pushed and not yet verified, the client reconnects, and catches up by pages. */
const MAX_UNVERIFIED_BYTES = 32 * 1024 * 1024;
const REMEMBERED_MARKS = 1000;

/** The node's subscriptions. Each lasts while any follower of its prefix does. */
export class Feeds {
  /** The node has pushed all that it stored up to here. */
  cursor = "";
  readonly #followers = new Set<Follower>();
  readonly #tree = new PrefixTree<Follower>();
  /** How far the followers of each kind and prefix have come, those of earlier pages too. */
  readonly #marks = new Map<string, string>();
  #unverified = 0;
  #offline = false;

  constructor(private readonly components: FeedComponents) {
    components.saved.follow("cursor", (rows) => {
      for (const [name, cursor] of rows) {
        if (typeof cursor === "string") this.#marks.set(name, cursor);
        else this.#marks.delete(name);
      }
    });
  }

  /** Starts a follower, or starts it anew. */
  follow(follower: Follower): void {
    this.#followers.add(follower);
    this.#tree.add(follower.prefix, follower);
    if (this.components.link.pong) follower.connected();
    else if (this.#offline) follower.offline?.();
  }

  unfollow(follower: Follower): void {
    const { prefix } = follower;
    if (!this.#followers.delete(follower)) return;
    this.#tree.delete(prefix, follower);
    if (this.#tree.match(prefix).some((other) => other.prefix === prefix)) return;
    const message = { type: "unsubscribe", id: freshId(), to: [], key: prefix };
    this.components.link.send(JSON.stringify(message));
  }

  /** `acknowledged` is called before any later message is looked at. */
  subscribe(prefix: string, acknowledged?: () => void): Promise<void> {
    return this.components.requests.ask({
      message: { type: "subscribe", key: prefix },
      expects: "subscribeAck",
      once: true,
      read: ({ cursor }) => {
        this.cursor = cursor;
        acknowledged?.();
      },
    });
  }

  /** A cursor to list from. It is only a guess: the page's digest shows whether it was right. */
  markOf({ kind, prefix }: Marked): string | undefined {
    return this.#marks.get(`${kind}/${prefix}`);
  }

  mark({ kind, prefix }: Marked, cursor: string): void {
    const { saved } = this.components;
    const name = `${kind}/${prefix}`;
    this.#marks.delete(name);
    this.#marks.set(name, cursor);
    saved.set(`cursor/${name}`, cursor);
    if (this.#marks.size <= REMEMBERED_MARKS) return;
    const [oldest = ""] = this.#marks.keys();
    this.#marks.delete(oldest);
    saved.set(`cursor/${oldest}`, undefined);
  }

  pushed(message: RecordsMessage, cursor: string, size: number): void {
    const { link, replica, report } = this.components;
    if (this.#unverified > MAX_UNVERIFIED_BYTES) {
      return link.drop("records arrive faster than they can be verified");
    }
    this.cursor = cursor;
    const key: unknown = (message.records?.[0] ?? message.vouched?.[0])?.k;
    const followers = typeof key === "string" ? this.#tree.match(key) : [];
    const subscription = followers.find(({ kind }) => kind === "subscription");
    const first = subscription ?? followers[0];
    if (first === undefined) return;
    for (const follower of followers) if (follower.live) this.mark(follower, cursor);
    this.#unverified += size;
    const delivery = { since: subscription?.startedAt ?? 0, wholeSince: first.startedAt };
    replica
      .take(message, (k) => k === key, delivery)
      .catch(report)
      .finally(() => (this.#unverified -= size));
  }

  tell(event: "connected" | "disconnected" | "offline" | "abort"): void {
    if (event === "offline" && this.#offline) return;
    this.#offline = event === "offline";
    for (const follower of [...this.#followers]) follower[event]?.();
  }
}
