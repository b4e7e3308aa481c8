import type { Stored } from "../record/state.js";
import type { Maybe } from "../util/maybe.js";
import { PrefixTree } from "../util/prefix-tree.js";
import type { Frame } from "./frames.js";

/**
 * Makes the frame that tells of a record, once for all subscribers who share it. `repeated` says
 * that a later record of the same commit leaves a reader with the same view of the key.
 */
export type Feed = (stored: Stored, repeated: boolean) => Maybe<Frame | undefined>;

export interface Subscriber {
  readonly feed: Feed;
  /** The position of the last record sent, so that overlapping prefixes give one copy. */
  delivered: number;
  send(frame: Frame): void;
}

export class Subscriptions {
  readonly #tree = new PrefixTree<Subscriber>();
  size = 0;
  deliveries = 0;

  constructor(private readonly onFault: (error: unknown) => void) {}

  add(prefix: string, subscriber: Subscriber): void {
    this.#tree.add(prefix, subscriber);
    this.size++;
  }

  delete(prefix: string, subscriber: Subscriber): void {
    this.#tree.delete(prefix, subscriber);
    this.size--;
  }

  publish(stored: Stored, repeated: boolean): void {
    const { seq } = stored.head;
    let groups: Map<Feed, Subscriber[]> | undefined;
    for (const subscriber of this.#tree.match(stored.entry.record.k)) {
      if (subscriber.delivered === seq) continue;
      subscriber.delivered = seq;
      groups ??= new Map();
      if (!groups.get(subscriber.feed)?.push(subscriber)) groups.set(subscriber.feed, [subscriber]);
    }
    for (const [feed, group] of groups ?? []) {
      const frame = feed(stored, repeated);
      if (!(frame instanceof Promise)) this.#deliver(frame, group);
      else frame.then((made) => this.#deliver(made, group), this.onFault);
    }
  }

  #deliver(frame: Frame | undefined, subscribers: Subscriber[]): void {
    if (frame === undefined) return;
    for (const subscriber of subscribers) subscriber.send(frame);
    this.deliveries += subscribers.length;
  }
}

/** Whether a reader sees the record itself, and not its key's state after the commit. */
export function standsAlone({ head, newest }: Stored): boolean {
  return newest && head.c === null;
}

/** The records of a commit whose view is the same as that of a later one. */
export function repeatedViews(commit: readonly Stored[]): Set<Stored> {
  const merged = commit.filter((stored) => !standsAlone(stored));
  const last = new Map(merged.map((stored) => [stored.entry.record.k, stored]));
  return new Set(merged.filter((stored) => last.get(stored.entry.record.k) !== stored));
}
