import { EventEmitter } from "node:events";
import type { Logger } from "pino";
import type { Config } from "../config/schema.js";
import type { Source } from "../hooks/verifiers.js";
import { throttled, type LogLine } from "../log.js";
import type { ServerEntry } from "../protocol/messages.js";
import type { Outcome } from "../protocol/results.js";
import type { SignedRecord } from "../record/record.js";
import { SignaturePool } from "../signatures/pool.js";
import type { Stored } from "../store/batch.js";
import type { Store } from "../store/store.js";
import { isObject } from "../util/json.js";
import type { Trust } from "./decide.js";
import { Hooks } from "./hooks.js";
import { Pipeline } from "./pipeline.js";
import { Policy } from "./policy.js";
import { Reads, type KeyPage } from "./reads.js";
import { StockServers } from "./stock-servers.js";
import { repeatedViews, StockViews } from "./stock-views.js";
import { Subscriptions } from "./subscriptions.js";

export interface RelayComponents {
  store: Store;
  log: Logger;
  now?: () => number;
  isBanned?: (author: string) => boolean;
}

interface RelayEvents {
  /** A put was answered. `key` and `author` are whatever the sender gave, cut to a length fit for a log. */
  outcome: [outcome: Outcome, source: Source, key: string, author: string];
}

const LOGGED_KEY_LENGTH = 200;

/** The database as every door sees it: writes, reads, subscriptions and functions. */
export class Relay extends EventEmitter<RelayEvents> {
  readonly store: Store;
  readonly log: Logger;
  readonly now: () => number;
  readonly isBanned: (author: string) => boolean;
  readonly signatures: SignaturePool;
  /** What is on disk. */
  readonly reads: Reads;
  readonly stockViews: StockViews;
  readonly subscriptions: Subscriptions;
  readonly stockServers = new StockServers();
  policy: Policy;
  hooks: Hooks;
  /** This node and the nodes it knows, for `pong`. This node comes first. */
  servers: () => ServerEntry[] = () => [];
  /** The size of the messages that all connections are waiting on an answer to. */
  inFlightBytes = 0;
  /** How many of those are puts. */
  putsInFlight = 0;

  readonly #pipeline: Pipeline;
  readonly #logRefusal: LogLine;

  constructor(
    { store, log, now = Date.now, isBanned = () => false }: RelayComponents,
    readonly config: Config,
  ) {
    super();
    this.store = store;
    this.log = log;
    this.now = now;
    this.isBanned = isBanned;
    this.signatures = new SignaturePool(config.threads);
    this.policy = new Policy(config);
    this.hooks = new Hooks(log, config);
    this.reads = new Reads(this, "disk");
    this.stockViews = new StockViews(this, this.reads);
    this.subscriptions = new Subscriptions(store, this.stockViews);
    this.#pipeline = new Pipeline(this, config.limits);
    this.#logRefusal = throttled(log, "info");
    // Under load one half of the puts is flushed while the other is checked. Small commits cost more.
    store.gather = (commit) => this.signatures.afterHalf(commit);
    store.on("commit", (commit) => this.#announce(commit));
  }

  /** Takes anything that claims to be a record. `ok` means that it is on disk. */
  async put(input: unknown, source: Source, trust?: Trust): Promise<Outcome> {
    const outcome = await this.#pipeline.put(input, source, trust);
    const key = claimed(input, "k");
    if (!outcome.ok) {
      this.#logRefusal(
        { result: outcome.result, reason: outcome.message, key, source },
        "put refused",
      );
    }
    this.emit("outcome", outcome, source, key, claimed(input, "a"));
    return outcome;
  }

  /** One page of the keys under a prefix, within the limits on a reply. */
  query(prefix: string, after?: string, limit?: number): KeyPage {
    const { queryKeys, replyBytes } = this.config.limits;
    return this.reads.keys(prefix, after, Math.min(limit ?? queryKeys, queryKeys), replyBytes);
  }

  async close(): Promise<void> {
    this.hooks.keyListeners.clear();
    await this.signatures.close();
  }

  #announce(commit: Stored[]): void {
    const repeats = repeatedViews(commit);
    for (const stored of commit) {
      const repeated = repeats.size > 0 && repeats.has(stored);
      this.subscriptions.publish(stored, repeated);
      if (repeated) continue;
      this.hooks.keyListeners.trigger(
        stored.entry.record.k,
        () => JSON.parse(this.stockViews.json(stored)) as SignedRecord,
      );
    }
  }
}

function claimed(input: unknown, field: "k" | "a"): string {
  const text = isObject(input) && input[field];
  return typeof text === "string" ? text.slice(0, LOGGED_KEY_LENGTH) : "";
}
