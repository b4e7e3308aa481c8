// What a stock client is sent about a key. It checks a push again and keeps it only if it passes.
import type { SignedRecord } from "../record/record.js";
import type { Stored } from "../record/state.js";
import { freshId, type Frame } from "../relay/frames.js";
import type { Relay } from "../relay/relay.js";
import { standsAlone, type Feed } from "../relay/subscriptions.js";
import { Turns } from "../relay/turns.js";
import type { Held } from "../store/store.js";
import { andThen, run, wait, type Maybe, type Steps } from "../util/maybe.js";
import { putFrame } from "./put-frame.js";

/** A stock server gets each signed record, and merges it. */
export const serverFeed: Feed = ({ entry, head }) =>
  putFrame(head.c === null ? "put" : "crdtPut", freshId(), entry.json);

export class StockViews {
  /** Merging costs a whole document, so it gets half of the time at most. */
  readonly #turns = new Turns();
  /** The keys whose next push waits for its turn. It will show all that comes until then. */
  readonly #waiting = new Set<string>();

  constructor(private readonly relay: Pick<Relay, "store" | "reads" | "policy">) {}

  /** The first frames of a subscription to `key`. */
  current(key: string, id: string): Maybe<Frame[]> {
    return run(this.#current(key, id));
  }

  /** A `put` wherever that works: a client merges a `crdtPut` again, and doubles listed objects. */
  readonly feed: Feed = (stored, repeated) => {
    const { json, record } = stored.entry;
    if (standsAlone(stored)) return putFrame("put", freshId(), json);
    if (record.c !== null && this.#checksHashes(record.k)) return run(this.#signed(stored));
    return repeated ? undefined : this.#merged(record.k);
  };

  *#current(key: string, id: string): Steps<Frame[]> {
    const { reads } = this.relay;
    const held = yield* wait(reads.held(key));
    if (held === undefined) return [];
    const { c } = held.newest;
    const rows = c && this.#checksHashes(key) ? yield* wait(reads.rows(held)) : [];
    const parts = rows.filter(({ head }) => head.c === c);
    if (parts.length < 2) return [yield* wait(this.#view(held, id))];
    return parts.map(({ json }, at) => putFrame("crdtPut", at === 0 ? id : freshId(), json));
  }

  /** A client that does proof of work recomputes hashes, and so drops a merged view. */
  #checksHashes(key: string): boolean {
    return this.relay.policy.powFor(key) > 0;
  }

  *#signed({ entry: { record, json } }: Stored): Steps<Frame | undefined> {
    const span = { reverse: true, limit: 2 };
    const newest = yield* wait(this.relay.store.document(record.k, span, Infinity));
    const merges = newest.filter(({ head }) => head.c === record.c).length === 2;
    return merges ? putFrame("crdtPut", freshId(), json) : yield* wait(this.#merged(record.k));
  }

  #merged(key: string): Maybe<Frame | undefined> {
    if (this.#waiting.has(key)) return undefined;
    this.#waiting.add(key);
    return this.#turns.take("", () => {
      this.#waiting.delete(key);
      return andThen(this.relay.reads.held(key), (held) => held && this.#view(held, freshId()));
    });
  }

  /** A client ignores a view whose `t` is no later than its copy's, as a late change leaves it. */
  #view(held: Held, id: string): Maybe<Frame> {
    const { key, newest, revised: t } = held;
    const stamped = newest.c !== null && t > newest.t && !this.#checksHashes(key);
    return andThen(this.relay.reads.view(held), (json) =>
      putFrame(
        "put",
        id,
        stamped ? JSON.stringify({ ...(JSON.parse(json) as SignedRecord), t }) : json,
      ),
    );
  }
}
