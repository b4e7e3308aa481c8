// One `REQ`: the stored events, then `EOSE`, then the live ones. Each event is in one of the two.
import type { Entry } from "../record/entry.js";
import { Frame } from "../relay/frames.js";
import type { InFlight } from "../relay/in-flight.js";
import type { Relay } from "../relay/relay.js";
import type { Channel } from "../relay/session.js";
import type { Feed, Subscriber } from "../relay/subscriptions.js";
import type { Maybe } from "../util/maybe.js";
import type { PrefixTree } from "../util/prefix-tree.js";
import { matches, wantsFunctions, type Filter } from "./filter.js";
import { Query } from "./query.js";
import { StoredEvent } from "./stored-event.js";

/** The subscriptions that want function events: under each `e` tag that they name, or under "". */
export type Callers = PrefixTree<Subscription>;

export interface Client {
  readonly relay: Relay;
  readonly callers: Callers;
  readonly channel: Channel;
  readonly inFlight: InFlight;
  /** Counts the live events that wait for an `EOSE`. */
  hold(bytes: number): void;
}

let last: StoredEvent | undefined;

/** All subscriptions look at a new event in turn, and its tags are parsed once. */
export function eventOf({ json }: Entry): StoredEvent {
  return last?.json === json ? last : (last = new StoredEvent(json));
}

export class Subscription implements Subscriber {
  delivered = 0;
  /** The keys that it names, and "" if a filter takes any key. */
  readonly keys = new Set<string>();
  /** Its filters that each new event must be tried against. */
  readonly wide: number = 0;
  readonly #requests: string[] = [];
  readonly #head: string;
  /** The live events that came before `EOSE`, by id. */
  #held: Map<string, Entry> | undefined;
  #state: "waiting" | "open" | "closed" = "waiting";

  constructor(
    private readonly client: Client,
    private readonly id: string,
    private readonly filters: Filter[],
    /** The length of its `REQ`. */
    readonly bytes: number,
  ) {
    this.#head = `["EVENT",${JSON.stringify(id)},`;
    for (const filter of filters) {
      const requests = wantsFunctions(filter) ? [...(filter.tags.get("e") ?? [""])] : [];
      for (const key of filter.keys ?? [""]) this.keys.add(key);
      for (const request of requests) this.#requests.push(request);
      if (!filter.keys || requests.includes("")) this.wide++;
    }
  }

  /** Whether a put to this key could be among its stored events. */
  readonly sees = (key: string): boolean => this.keys.has(key) || this.keys.has("");

  readonly feed: Feed = ({ entry }) => this.frameFor(entry);

  /** Function events are not stored, so it listens for those before its turn to read has come. */
  listen(): void {
    this.#held = new Map();
    for (const request of this.#requests) this.client.callers.add(request, this);
  }

  /** Sends the stored events, as fast as the client reads them. */
  start(): Maybe<void> {
    if (this.#state === "closed") return;
    this.#state = "open";
    const { relay } = this.client;
    for (const key of this.keys) relay.subscriptions.add(key, this);
    const query = new Query(relay, this.filters, (id) => this.#held?.has(id) ?? false);
    const more = this.#page(query);
    if (more !== false) return this.#stream(query, more);
  }

  close(): void {
    const { relay, callers } = this.client;
    if (this.#state === "open") for (const key of this.keys) relay.subscriptions.delete(key, this);
    for (const request of this.#requests) callers.delete(request, this);
    this.#state = "closed";
    this.#release();
  }

  frameFor(entry: Entry): Frame | undefined {
    const event = eventOf(entry);
    if (!this.filters.some((filter) => matches(filter, event))) return undefined;
    if (this.#held === undefined) return this.#frame(entry.json);
    this.#held.set(event.id, entry);
    this.client.hold(entry.bytes);
    return undefined;
  }

  send(frame: Frame): void {
    this.client.channel.send(frame);
  }

  async #stream(query: Query, more: Maybe<boolean>): Promise<void> {
    while (await more) more = this.client.inFlight.inTurn(() => this.#page(query));
  }

  /** Returns whether another page follows. */
  #page(query: Query): Maybe<boolean> {
    if (this.#state === "closed") return false;
    const page = query.done ? [] : query.step();
    if (!(page instanceof Promise)) return this.#sendPage(page, query);
    // The client may have fallen behind while the store was asked.
    return page.then((jsons) => this.client.inFlight.inTurn(() => this.#sendPage(jsons, query)));
  }

  #sendPage(jsons: string[], query: Query): boolean {
    if (this.#state === "closed") return false;
    for (const json of jsons) this.send(this.#frame(json));
    if (!query.done) return true;
    this.send(new Frame(JSON.stringify(["EOSE", this.id])));
    for (const { json } of this.#release()) {
      this.send(this.#frame(json));
      this.client.relay.subscriptions.deliveries++;
    }
    return false;
  }

  #release(): Entry[] {
    const held = [...(this.#held?.values() ?? [])];
    this.#held = undefined;
    for (const { bytes } of held) this.client.hold(-bytes);
    return held;
  }

  #frame(json: string): Frame {
    return new Frame(`${this.#head}${json}]`);
  }
}
