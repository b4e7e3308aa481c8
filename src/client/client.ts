import type { KeyListener } from "../hooks/key-listeners.js";
import type { FunctionReturn, PutMessage } from "../protocol/messages.js";
import type { Entry } from "../record/entry.js";
import { limitOf, rangeOf, type KeyRange, type ListOptions } from "../record/range.js";
import type { CrdtType, SignedRecord } from "../record/record.js";
import { codeOf, messageOf } from "../util/errors.js";
import { canonicalJson, parseJson } from "../util/json.js";
import { valueJson } from "../util/value-json.js";
import { Calls, type CallOptions } from "./calls.js";
import { newChanges, snapshot } from "./changes.js";
import { ClientBase, text } from "./client-base.js";
import { ToolDbError } from "./errors.js";
import type { ListedRecord } from "./lists.js";
import { Subscription } from "./subscription.js";
import { LiveQuery, type Snapshot, type Watch } from "./watch.js";
import type { PutOptions } from "./writer.js";

/** What `putCrdt` and `getCrdt` need of stock's `MapCrdt`, `ListCrdt` and `CounterCrdt`. */
export interface Crdt<Change = unknown> {
  type: string;
  getChanges(): Change[];
  mergeChanges(changes: Change[]): void;
}

export interface SubscribeOptions {
  /** Start with every record that is already under the prefix. */
  existing?: boolean;
}

/** Tool Db's API on any transport. With `userNamespaced`, a key is in the user's private namespace. */
export class Client extends ClientBase {
  readonly #calls = new Calls(this.engine, () => this.user.author.signer);

  /** Resolves once a node has the record on disk, however long that takes. A refusal rejects. */
  async putData<T = unknown>(
    key: string,
    value: T,
    userNamespaced = false,
    { time, replace }: PutOptions = {},
  ): Promise<PutMessage<T>> {
    const { writer } = this.engine;
    const json = encode(key, () => valueJson(value));
    const hide = time === undefined ? this.#show(key, json, userNamespaced) : undefined;
    let written: Promise<PutMessage<T>>;
    try {
      await this.open();
      const k = this.#fullKey(key, userNamespaced);
      const draft = { k, c: null, json: () => json, bytes: json?.length ?? 0, time, replace };
      written = writer.write(this.user.author, draft);
      if (hide) await Promise.race([written, writer.queued(k)]);
    } finally {
      hide?.();
    }
    return written;
  }

  /** Writes `null`, which `list`, `watch` and `has` leave out. */
  deleteData(key: string, userNamespaced = false): Promise<PutMessage<null>> {
    return this.putData(key, null, userNamespaced);
  }

  /** Writes the changes of `crdt` that the node is not known to have. It resolves as `putData` does. */
  async putCrdt<C>(key: string, crdt: Crdt<C>, userNamespaced = false): Promise<PutMessage<C[]>> {
    const { engine } = this;
    const { texts, bytes } = encode(key, () => snapshot(crdt.getChanges()));
    await this.open();
    const { author } = this.user;
    const [k, c] = [this.#fullKey(key, userNamespaced), crdt.type as CrdtType];
    const write = (all: boolean): Promise<PutMessage<C[]>> => {
      const held = (): Entry[] => engine.holdings.entries(k).filter(({ record }) => record.c === c);
      const json = (): string => newChanges(texts, all ? [] : held());
      return engine.writer.write(author, { k, c, json, bytes });
    };
    // Where records expire, the old changes live only as long as each write repeats them.
    if (engine.expires(k)) return write(true);
    // A document that has too many records takes one that replaces them.
    return write(false).catch((error: Error) =>
      codeOf(error) === "TooLarge" ? write(true) : Promise.reject(error),
    );
  }

  /** A new key under `prefix`, unique anywhere. Such keys sort by the time of their making. */
  newKey(prefix = ""): string {
    return text(prefix) + this.engine.clock.uniqueName();
  }

  /** The writes that no node has answered, those of earlier pages too, once they are all stored. */
  async pendingWrites(): Promise<SignedRecord[]> {
    await this.open();
    return this.engine.writer.waiting();
  }

  /** The value at `key`, or null. */
  async getData<T = unknown>(
    key: string,
    userNamespaced = false,
    timeoutMs?: number,
  ): Promise<T | null> {
    return (await this.getRecord<T>(key, userNamespaced, timeoutMs))?.v ?? null;
  }

  /** Whether `key` has a value other than null. */
  async has(key: string, userNamespaced = false, timeoutMs?: number): Promise<boolean> {
    return (await this.getData(key, userNamespaced, timeoutMs)) !== null;
  }

  /** The whole record at `key`, or null. For a CRDT, `v` holds the changes of all authors. */
  async getRecord<T = unknown>(
    key: string,
    userNamespaced = false,
    timeoutMs = this.engine.settings.requestMs,
  ): Promise<SignedRecord<T> | null> {
    await this.open();
    return this.engine.read<T>(this.#fullKey(key, userNamespaced), timeoutMs);
  }

  /** Merges into `crdt` the changes at `key` that it lacks. Resolves with the record, or null. */
  async getCrdt<C>(
    key: string,
    crdt: Crdt<C>,
    userNamespaced = false,
    timeoutMs?: number,
  ): Promise<SignedRecord<C[]> | null> {
    const record = await this.getRecord<C[]>(key, userNamespaced, timeoutMs);
    if (record === null) return null;
    if (record.c !== crdt.type) {
      const held = record.c ?? "plain value";
      throw new ToolDbError("InvalidData", `the key holds a ${held}, not a ${crdt.type}`, record.k);
    }
    // Stock's list compares changes by identity, and would double every object.
    const known = new Set(crdt.getChanges().map(canonicalJson));
    crdt.mergeChanges(record.v.filter((change) => !known.has(canonicalJson(change))));
    return record;
  }

  /** Every key on the node that starts with `prefix`. */
  async queryKeys(
    prefix: string,
    userNamespaced = false,
    timeoutMs = this.engine.settings.requestMs,
  ): Promise<string[]> {
    await this.open();
    return this.engine.keys(this.#fullKey(prefix, userNamespaced), timeoutMs);
  }

  /** The records under `prefix` in the order of their keys. Offline, those that the client holds. */
  async list<T = unknown>(prefix: string, options: ListOptions = {}): Promise<ListedRecord<T>[]> {
    const { writer, lists, settings } = this.engine;
    const limit = limitOf(prefix, options);
    await this.open();
    const range = this.#range(prefix, options);
    await writer.queued(range);
    return (await lists.list(range, limit, settings.requestMs)) as ListedRecord<T>[];
  }

  /** What `list` gives, kept up to date until `close`. */
  watch<T = unknown>(prefix: string, { ...options }: ListOptions = {}): Watch<T> {
    const limit = limitOf(prefix, options);
    const query = new LiveQuery(this.engine, limit);
    this.open()
      .then(() => query.start(this.#range(prefix, options)))
      .catch(this.report);
    return {
      subscribe: (listener) => query.subscribe(listener as (snapshot: Snapshot) => unknown),
      getSnapshot: () => query.refresh() as Snapshot<T>,
      more: (count = limit) => query.more(limitOf(prefix, { limit: count })),
      close: () => query.abort(),
    };
  }

  /** Follows every key under `prefix`, across reconnects. Key listeners hear the records. */
  subscribeData(prefix: string, userNamespaced = false, options?: SubscribeOptions): Promise<void> {
    const subscribed = this.open().then(() => {
      const { engine } = this;
      const key = this.#fullKey(prefix, userNamespaced);
      const subscription = engine.subscriptions.get(key) ?? new Subscription(engine, key);
      return subscription.start(options?.existing === true);
    });
    // Apps seldom wait for a subscription, so a failure goes to `onError` too. Closing is none.
    subscribed.catch((error) => codeOf(error) === "Closed" || this.report(error));
    return subscribed;
  }

  /** Ends the subscription to exactly `prefix`. */
  async unsubscribeData(prefix: string, userNamespaced = false): Promise<void> {
    await this.ready;
    this.engine.subscriptions.get(this.#fullKey(prefix, userNamespaced))?.end();
  }

  /** Sends a signed message to those who listen now, at any node. Nobody stores it. */
  async broadcast(key: string, value: unknown, userNamespaced = false): Promise<void> {
    const json = encode(key, () => valueJson(value));
    await this.open();
    const k = this.#fullKey(key, userNamespaced);
    return this.engine.broadcasts.send(this.user.author.signer, k, parseJson(json ?? ""));
  }

  /** Calls `listener` with others' broadcasts under `prefix`, until what it returns is called. */
  onBroadcast<T = unknown>(
    prefix: string,
    listener: KeyListener<T>,
    userNamespaced = false,
  ): () => void {
    text(prefix);
    const key = this.open().then(() => this.#fullKey(prefix, userNamespaced));
    return this.engine.broadcasts.listen(key, listener as KeyListener);
  }

  /** Calls a plugin's function, at most once. As in stock, a failure resolves with the code `ERR`. */
  async doFunction<R = unknown>(
    name: string,
    args?: unknown,
    options?: number | CallOptions,
  ): Promise<FunctionReturn<R>> {
    await this.open();
    const given = typeof options === "number" ? { timeoutMs: options } : options;
    const timeoutMs = given?.timeoutMs ?? this.engine.settings.requestMs;
    return this.#calls.call<R>(text(name), args, { ...given, timeoutMs });
  }

  /** The values of a plugin's generator, as fast as they are taken. Leaving the loop cancels it. */
  async *streamFunction<T = unknown>(
    name: string,
    args?: unknown,
    options: CallOptions = {},
  ): AsyncGenerator<T, void> {
    await this.open();
    yield* this.#calls.stream<T>(text(name), args, options);
  }

  #fullKey(key: string, userNamespaced = false): string {
    return userNamespaced ? this.getUserNamespacedKey(key) : text(key);
  }

  #range(prefix: string, options: ListOptions): KeyRange {
    return rangeOf(this.#fullKey("", options.userNamespaced), prefix, options);
  }

  /** Puts a write into the watches before it is signed, until the function it returns is called. */
  #show(key: string, json = "", userNamespaced: boolean): (() => void) | undefined {
    const { holdings, clock } = this.engine;
    const a = this.userAccount.getAddress();
    if (a === undefined || holdings.observers.size === 0) return undefined;
    const k = this.#fullKey(key, userNamespaced);
    return holdings.draft({
      k,
      a,
      n: 0,
      t: clock.now(),
      h: "",
      s: "",
      v: parseJson(json),
      c: null,
    });
  }
}

/** Takes the value as it is now, whatever the app does to it later. */
function encode<T>(key: string, toJson: () => T): T {
  if (text(key).includes(".")) {
    const reason = "a key may not contain a dot, which ends the address in a private key";
    throw new ToolDbError("InvalidData", reason, key);
  }
  try {
    return toJson();
  } catch (error) {
    throw new ToolDbError("InvalidData", `the value is not JSON (${messageOf(error)})`, key);
  }
}
