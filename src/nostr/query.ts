// The stored events that match any of a request's filters: newest first, each once, in small steps.
import type { Relay } from "../relay/relay.js";
import { run, wait, type Maybe, type Steps } from "../util/maybe.js";
import { keyOf } from "./dialect.js";
import { listsOf, matches, type Filter } from "./filter.js";
import { StoredEvent } from "./stored-event.js";
import { Walk, type Found, type Order } from "./walk.js";

type Components = Pick<Relay, "store" | "policy" | "config" | "now">;

/** One step reads about this much, which takes well under a connection's turn. */
const STEP_EVENTS = 128;
const STEP_BYTES = 96 * 1024;
const STEP_WALKS = 16;

export class Query {
  #walks: Walk[];
  /** How many more each filter may have. */
  readonly #left = new Map<Filter, number>();
  /** No walk has a newer event to come than these, which are oldest first. */
  #ready: Found[] = [];

  /** `isNew` names the events that were stored after the request, and are sent as live ones. */
  constructor(
    private readonly relay: Components,
    filters: Filter[],
    private readonly isNew: (id: string) => boolean,
  ) {
    const walks = new Map<string, Walk>();
    const add = (name: string, order: Order, filter: Filter): void => {
      let walk = walks.get(name);
      if (walk === undefined) walks.set(name, (walk = new Walk(relay.store, order)));
      walk.filters.push(filter);
    };
    for (const filter of filters) {
      const left = Math.min(filter.limit, filter.ids?.size ?? Infinity);
      if (left === 0) continue;
      this.#left.set(filter, left);
      const lists = filter.keys ? [] : listsOf(filter);
      for (const key of filter.keys ?? []) add(`key ${key}`, { key }, filter);
      for (const list of lists ?? []) add(list, { list }, filter);
      if (lists === undefined) add("", "all", filter);
    }
    this.#walks = [...walks.values()];
  }

  get done(): boolean {
    return this.#left.size === 0 || (this.#walks.length === 0 && this.#ready.length === 0);
  }

  /** The JSON of the next few events. There may be none, though it is not done. */
  step(): Maybe<string[]> {
    return run(this.#step());
  }

  *#step(): Steps<string[]> {
    if (this.#ready.length === 0) yield* this.#advance();
    const page = this.#ready.slice(-STEP_EVENTS).reverse();
    if (page.length === 0) return [];
    const { store } = this.relay;
    const jsons = page.every(({ json }) => json !== undefined)
      ? page.map(({ json }) => json)
      : yield* wait(
          store.fetch(
            page.map(({ item }) => item),
            STEP_BYTES,
          ),
        );
    this.#ready.length -= jsons.length;
    // A read can be ahead of the feed, which will bring these as live events.
    const unannounced = yield* wait(store.since(store.seq, Infinity));
    const coming = new Set(unannounced.map(({ json }) => new StoredEvent(json).id));
    const expires = this.relay.policy.config.rules.some(({ ttlSeconds }) => ttlSeconds);

    return jsons.filter((json): json is string => {
      if (typeof json !== "string") return false;
      const event = new StoredEvent(json);
      const { id } = event;
      if (coming.has(id) || this.isNew(id) || (expires && this.#expired(event))) return false;
      return this.#count(event);
    });
  }

  /** Reads on in the walks that have run dry, and then takes what none of them can outrank. */
  *#advance(): Steps<void> {
    const left = this.#left;
    const walks = (this.#walks = this.#walks.filter((w) => w.filters.some((f) => left.has(f))));
    const dry = walks.filter(({ found, ended }) => found.length === 0 && !ended);
    for (const walk of dry.slice(0, STEP_WALKS)) {
      // The first page is most often the last. After it, the filter may be passing over many.
      const wanted = walk.filters.reduce((sum, filter) => sum + (left.get(filter) ?? 0), 0);
      const limit = Math.min(walk.reached ? Infinity : wanted, STEP_EVENTS / dry.length);
      yield* wait(walk.read(Math.max(1, Math.floor(limit)), STEP_BYTES));
      // Many keys must not all have their events in memory at once.
      if (walks.length > STEP_WALKS) for (const found of walk.found) found.json = undefined;
    }
    if (dry.length > STEP_WALKS) return;

    let floor = "";
    for (const { ended, reached = "" } of walks) if (!ended && reached > floor) floor = reached;
    const taken: Found[] = [];
    for (const { found } of walks) {
      const older = found.findIndex(({ item }) => item < floor);
      taken.push(...found.splice(0, older === -1 ? found.length : older));
    }
    this.#walks = walks.filter(({ found, ended }) => found.length > 0 || !ended);
    if (walks.length > 1) taken.sort((a, b) => (a.item > b.item ? -1 : 1));
    this.#ready = taken.filter(({ item }, at) => item !== taken[at - 1]?.item).reverse();
  }

  /** Counts the event against each filter that wants it. Returns whether any does. */
  #count(event: StoredEvent): boolean {
    let wanted = false;
    for (const [filter, left] of this.#left) {
      if (!matches(filter, event)) continue;
      wanted = true;
      if (left === 1) this.#left.delete(filter);
      else this.#left.set(filter, left - 1);
    }
    return wanted;
  }

  #expired(event: StoredEvent): boolean {
    const { policy, config } = this.relay;
    const horizon = policy.horizon(keyOf(config.topic, event) ?? "", this.relay.now());
    return event.created_at * 1000 <= horizon;
  }
}
