// Wires the client's parts to its link. `Client` is the face that apps see.
import type { ErrorReporter } from "../hooks/call-safely.js";
import { IdListeners } from "../hooks/id-listeners.js";
import { KeyListeners } from "../hooks/key-listeners.js";
import { Verifiers } from "../hooks/verifiers.js";
import type { PongMessage, Reply } from "../protocol/messages.js";
import type { SignedRecord } from "../record/record.js";
import { ToolDbError } from "./errors.js";
import { Link, type LinkOwner } from "./link.js";
import type { Settings } from "./options.js";
import { Replica } from "./replica.js";
import { Requests } from "./requests.js";
import { Subscriptions } from "./subscriptions.js";
import { freshId, type Dial } from "./wire.js";
import { Writer } from "./writer.js";

export interface EngineEvents {
  connected(): void;
  disconnected(cause: string): void;
  report: ErrorReporter;
}

/** How long `close` waits for the answers to writes. */
const CLOSE_MS = 2000;

export class Engine implements LinkOwner {
  readonly link: Link;
  readonly requests: Requests;
  readonly verifiers: Verifiers;
  readonly keyListeners: KeyListeners;
  readonly idListeners: IdListeners;
  readonly replica: Replica;
  readonly subscriptions: Subscriptions;
  readonly writer: Writer;

  constructor(
    dial: Dial,
    addresses: string[],
    readonly settings: Settings,
    private readonly events: EngineEvents,
  ) {
    const { report } = events;
    const link = (this.link = new Link(dial, addresses, this, settings));
    const requests = (this.requests = new Requests(link));
    const verifiers = (this.verifiers = new Verifiers(settings.verifierMs, report));
    const listeners = (this.keyListeners = new KeyListeners(settings.triggerDebouce, report));
    this.idListeners = new IdListeners(report);
    const replica = (this.replica = new Replica(
      {
        verifiers,
        listeners,
        report,
        source: () => ({ kind: "node", id: link.address }),
        fetch: (key) => this.#fetch(key, settings.requestMs),
      },
      settings.mergedDocuments,
    ));
    this.subscriptions = new Subscriptions({ link, requests, replica, report });
    this.writer = new Writer({ link, replica, verifiers, report }, settings);
  }

  async start(): Promise<void> {
    await this.writer.queued();
    this.link.start();
  }

  /** The node's answer. Without a node, what the client knows, if it knows the key at all. */
  async read<T>(key: string, timeoutMs: number): Promise<SignedRecord<T> | null> {
    await this.writer.queued(key);
    const known = this.link.unreachable && this.replica.read<T>(key);
    if (known) return known;
    try {
      await this.#fetch(key, timeoutMs);
    } catch (error) {
      const timedOut = error instanceof ToolDbError && error.code === "Timeout";
      if (!timedOut || !this.replica.read(key)) throw error;
    }
    return this.replica.read<T>(key) ?? null;
  }

  /** `timeoutMs` is for each page. */
  async keys(prefix: string, timeoutMs: number): Promise<string[]> {
    const keys: string[] = [];
    for (let more = true; more;) {
      more = await this.requests.ask({
        message: { type: "query", key: prefix, after: keys.at(-1) },
        expects: "queryAck",
        timeoutMs,
        read(page) {
          const before = keys.length;
          for (const key of page.keys) if (key.startsWith(prefix)) keys.push(key);
          return page.more === true && keys.length > before;
        },
      });
    }
    return keys;
  }

  async close(): Promise<void> {
    this.subscriptions.close();
    await this.writer.close(CLOSE_MS);
    this.link.close();
    this.requests.close();
    this.keyListeners.clear();
  }

  ping(): string {
    const peer = { topic: this.settings.topic };
    return JSON.stringify({ type: "ping", id: freshId(), to: [], peer, extensions: ["records"] });
  }

  objection({ extensions }: PongMessage): string | undefined {
    if (Array.isArray(extensions) && extensions.includes("records")) return undefined;
    return "this is a stock Tool Db server, and the client needs a tooldb-node";
  }

  up({ clientId, pow }: PongMessage): void {
    this.subscriptions.connected(clientId);
    this.writer.connected(pow);
    this.requests.connected();
    this.events.connected();
  }

  message(message: Reply, size: number): void {
    this.idListeners.trigger(message);
    if (message.type === "putAck") {
      this.writer.outbox.acknowledged(message);
    } else if (message.type === "records" && typeof message.cursor === "string") {
      this.subscriptions.pushed(message, message.cursor, size);
    } else {
      this.requests.receive(message);
    }
  }

  down(cause: string): void {
    this.subscriptions.disconnected();
    this.requests.disconnected(cause);
    this.events.disconnected(cause);
  }

  unreachable(cause: string): void {
    this.events.disconnected(cause);
  }

  #fetch(key: string, timeoutMs: number): Promise<void> {
    return this.requests.ask({
      message: { type: "get", key },
      expects: "records",
      timeoutMs,
      read: (reply) =>
        reply.records.length === 0 && !reply.vouched
          ? this.replica.forget(key)
          : this.replica.take(reply, { wanted: (k) => k === key, whole: true }),
    });
  }
}
