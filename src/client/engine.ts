// Wires the client's parts to its link. `Client` is the face that apps see.
import type { ErrorReporter } from "../hooks/call-safely.js";
import { IdListeners } from "../hooks/id-listeners.js";
import { KeyListeners } from "../hooks/key-listeners.js";
import { Verifiers, type Source } from "../hooks/verifiers.js";
import type { PongMessage, Reply } from "../protocol/messages.js";
import { matchesPattern } from "../record/key-patterns.js";
import { isFrozen } from "../record/namespace.js";
import type { SignedRecord } from "../record/record.js";
import { codeOf } from "../util/errors.js";
import { Archive } from "./archive.js";
import { Broadcasts } from "./broadcasts.js";
import { Clock } from "./clock.js";
import { Feeds } from "./feeds.js";
import { Holdings } from "./holdings.js";
import { indexedDbStorage } from "./indexed-db.js";
import { Link, type LinkOwner } from "./link.js";
import { Lists } from "./lists.js";
import type { Settings } from "./options.js";
import { Replica } from "./replica.js";
import { isUnanswered, Requests, type Patience } from "./requests.js";
import { Saved } from "./storage.js";
import type { Subscription } from "./subscription.js";
import { freshId, type Dial } from "./wire.js";
import { Writer } from "./writer.js";

export interface EngineEvents {
  connected(): void;
  disconnected(cause: string): void;
  message(message: Reply): void;
  /** Key listeners are about to hear of a record. */
  announced(key: string, record: () => SignedRecord): void;
  report: ErrorReporter;
}

/** What this client tells a node that it understands. */
const EXTENSIONS = ["records", "pages", "parts"];
/** How long `close` waits for the answers to writes. */
const CLOSE_MS = 2000;
const LARGE_BYTES = 4096;

/** Each part is given the engine, and names in its own type what it takes from it. */
export class Engine implements LinkOwner {
  readonly report: ErrorReporter;
  readonly saved: Saved;
  readonly clock: Clock;
  readonly link: Link;
  readonly requests: Requests;
  readonly verifiers: Verifiers;
  readonly keyListeners: KeyListeners;
  readonly idListeners: IdListeners;
  readonly holdings: Holdings;
  readonly replica: Replica;
  readonly lists: Lists;
  readonly feeds: Feeds;
  readonly subscriptions = new Map<string, Subscription>();
  readonly writer: Writer;
  readonly broadcasts = new Broadcasts(this);
  /** The prefixes under which the last node lets records expire. */
  #expiring: unknown;
  #patience: ReturnType<typeof setTimeout> | undefined;

  constructor(
    dial: Dial,
    addresses: string[],
    readonly settings: Settings,
    private readonly events: EngineEvents,
  ) {
    const report = (this.report = events.report);
    const name = `${settings.storageName} outbox ${settings.topic ?? ""}`.trim();
    this.saved = new Saved((settings.storage ?? indexedDbStorage(name)) || undefined, report);
    this.clock = new Clock(this.saved);
    this.link = new Link(dial, addresses, this, settings);
    this.requests = new Requests(this.link);
    this.verifiers = new Verifiers(settings.verifierMs, report);
    this.keyListeners = new KeyListeners(settings.triggerDebouce, report);
    this.idListeners = new IdListeners(report);
    this.holdings = new Holdings(new Archive(this.saved, settings));
    this.replica = new Replica(this, settings.mergedDocuments);
    this.lists = new Lists(this);
    this.feeds = new Feeds(this);
    this.writer = new Writer(this, settings);
  }

  start(): void {
    this.#awaitNode();
    this.link.start();
  }

  /** The node's answer. Without a node, what the client holds, if it knows the key at all. */
  async read<T>(key: string, timeoutMs: number, orHeld = true): Promise<SignedRecord<T> | null> {
    const { holdings, replica } = this;
    await this.writer.queued(key);
    if (holdings.isCold(key)) await replica.recall([key]);
    const known = (): boolean => orHeld && holdings.entries(key).length > 0;
    try {
      const patience = { timeoutMs, givesUp: known };
      if (!(await this.#catchUp(key, patience))) await this.fetch(key, 1, patience);
    } catch (error) {
      if (!isUnanswered(error) || !known()) throw error;
    }
    return replica.read<T>(key) ?? null;
  }

  /** `timeoutMs` is for each page. Without a node, the keys that the client holds, if any. */
  async keys(prefix: string, timeoutMs: number): Promise<string[]> {
    const keys: string[] = [];
    const held = (): string[] => [...this.holdings.keys({ prefix })];
    try {
      for (let more = true; more;) {
        more = await this.requests.ask({
          message: { type: "query", key: prefix, after: keys.at(-1) },
          expects: "queryAck",
          timeoutMs,
          givesUp: () => keys.length === 0 && held().length > 0,
          read(page) {
            const before = keys.length;
            for (const key of page.keys) if (key.startsWith(prefix)) keys.push(key);
            return page.more === true && keys.length > before;
          },
        });
      }
    } catch (error) {
      if (codeOf(error) === "Disconnected") return held();
      throw error;
    }
    return keys;
  }

  /** Asks the node for all of a key's records. `since` is as in a `Delivery`. */
  fetch(
    key: string,
    since = 0,
    patience: Patience = { timeoutMs: this.settings.requestMs },
  ): Promise<void> {
    const askedAt = this.replica.tick();
    return this.requests.ask({
      ...patience,
      message: { type: "get", key },
      expects: "records",
      read: (reply) =>
        reply.records.length === 0 && !reply.vouched?.length
          ? this.replica.forget([key], askedAt)
          : this.replica.take(reply, (k) => k === key, { since, askedAt }),
    });
  }

  expires(key: string): boolean {
    const prefixes = Array.isArray(this.#expiring) ? (this.#expiring as string[]) : [];
    return prefixes.some((prefix) => matchesPattern(prefix, key));
  }

  source(): Source {
    return { kind: "node", id: this.link.address };
  }

  announce(key: string, record: () => SignedRecord): void {
    this.events.announced(key, record);
    this.keyListeners.trigger(key, record);
  }

  async close(): Promise<void> {
    this.feeds.tell("abort");
    await this.writer.close(CLOSE_MS);
    clearTimeout(this.#patience);
    this.link.close();
    this.requests.close();
    this.keyListeners.clear();
  }

  ping(): string {
    const id = freshId();
    const peer = { topic: this.settings.topic };
    this.clock.pinged(id);
    return JSON.stringify({ type: "ping", id, to: [], peer, extensions: EXTENSIONS });
  }

  objection({ extensions }: PongMessage): string | undefined {
    if (Array.isArray(extensions) && extensions.includes("records")) return undefined;
    return "this is a stock Tool Db server, and the client needs a tooldb-node";
  }

  up(pong: PongMessage): void {
    clearTimeout(this.#patience);
    this.#ponged(pong);
    this.writer.connected(pong.pow);
    this.requests.connected();
    this.broadcasts.connected();
    this.feeds.tell("connected");
    this.events.connected();
    this.events.message(pong);
  }

  message(message: Reply, size: number): void {
    this.idListeners.trigger(message);
    this.events.message(message);
    if (message.type === "putAck") {
      this.writer.outbox.acknowledged(message);
    } else if (message.type === "broadcast") {
      this.broadcasts.receive(message.data, size);
    } else if (message.type === "pong") {
      this.#ponged(message);
      this.writer.date();
    } else if (message.type === "records" && typeof message.cursor === "string") {
      this.feeds.pushed(message, message.cursor, size);
    } else {
      this.requests.receive(message, size);
    }
  }

  down(cause: string): void {
    this.#awaitNode();
    this.feeds.tell("disconnected");
    this.requests.disconnected(cause);
    this.events.disconnected(cause);
  }

  unreachable(cause: string): void {
    this.#offline();
    this.events.disconnected(cause);
  }

  /** Asks only for what a large document has gained. False where a plain `get` is the way. */
  async #catchUp(key: string, patience: Patience): Promise<boolean> {
    const { holdings, lists, feeds } = this;
    const heads = holdings.at(key)?.heads ?? [];
    const bytes = heads.reduce((sum, { c, entry }) => sum + (c ? entry.bytes : 0), 0);
    if (bytes < LARGE_BYTES || isFrozen(key) || !lists.offered) return false;
    const marked = { kind: "document", prefix: key } as const;
    const options = { ...patience, deleted: true, mark: feeds.markOf(marked), since: 1 };
    try {
      feeds.mark(marked, (await lists.page({ prefix: key, before: `${key}\0` }, options)).cursor);
      return true;
    } catch (error) {
      if (codeOf(error) === "Unsupported") return false;
      throw error;
    }
  }

  #ponged(pong: PongMessage): void {
    this.clock.ponged(pong);
    this.#expiring = pong.expiring;
  }

  /** A network that swallows packets must not keep an app from its own data. */
  #awaitNode(): void {
    this.#patience = setTimeout(() => this.#offline(), this.settings.offlineMs);
  }

  #offline(): void {
    clearTimeout(this.#patience);
    this.requests.offline();
    this.feeds.tell("offline");
  }
}
