import type { Stored } from "../store/batch.js";
import type { Store } from "../store/store.js";
import { PrefixTree } from "../util/prefix-tree.js";
import { freshId, putFrame, RecordList, type Frame } from "./frames.js";
import type { StockViews } from "./stock-views.js";

/**
 * The form in which a subscriber gets a record: what a stock client should see at the key, the
 * signed record for a stock server to merge, or the signed record with a cursor.
 */
export type Format = "view" | "server" | "records";

export interface Subscriber {
  readonly format: Format;
  /** The position of the last record sent, so that overlapping prefixes give one copy. */
  delivered: number;
  send(frame: Frame): void;
}

export class Subscriptions {
  readonly #tree = new PrefixTree<Subscriber>();
  size = 0;
  deliveries = 0;

  constructor(
    private readonly store: Store,
    private readonly views: StockViews,
  ) {}

  add(prefix: string, subscriber: Subscriber): void {
    this.#tree.add(prefix, subscriber);
    this.size++;
  }

  delete(prefix: string, subscriber: Subscriber): void {
    this.#tree.delete(prefix, subscriber);
    this.size--;
  }

  /** `repeated`: a later record of the same commit gives the same view. */
  publish(stored: Stored, repeated: boolean): void {
    const { seq } = stored.head;
    const frames: Partial<Record<Format, Frame | null>> = {};
    for (const subscriber of this.#tree.match(stored.entry.record.k)) {
      if (subscriber.delivered === seq) continue;
      subscriber.delivered = seq;
      const { format } = subscriber;
      let frame = frames[format];
      if (frame === undefined) frame = frames[format] = this.#frame(format, stored, repeated);
      if (frame === null) continue;
      subscriber.send(frame);
      this.deliveries++;
    }
  }

  #frame(format: Format, stored: Stored, repeated: boolean): Frame | null {
    const { entry, head } = stored;
    switch (format) {
      case "view":
        return this.views.update(stored, repeated);
      case "server":
        return putFrame(head.c === null ? "put" : "crdtPut", freshId(), entry.json);
      case "records":
        return new RecordList()
          .add(entry.json, entry.hashMatches)
          .toFrame(freshId(), { cursor: this.store.cursors.at(head.seq) });
    }
  }
}
