import { EventEmitter } from "node:events";
import type { Logger } from "pino";
import type { Config } from "../config/schema.js";
import type { Source } from "../hooks/verifiers.js";
import { throttled, type LogLine } from "../log.js";
import type { Outcome } from "../protocol/results.js";
import { learn } from "../record/decide.js";
import { copyOf } from "../record/entry.js";
import type { Fact } from "../record/facts.js";
import type { Stored } from "../record/state.js";
import { SignaturePool } from "../signatures/pool.js";
import { StoreFailure, type Store } from "../store/store.js";
import { andThen, type Maybe } from "../util/maybe.js";
import { Cuts } from "./cuts.js";
import { Broadcasts } from "./broadcasts.js";
import { shareBroadcasts } from "./group-broadcasts.js";
import { Hooks } from "./hooks.js";
import { Pipeline, STORAGE_FAILED, type Trust } from "./pipeline.js";
import { Policy } from "./policy.js";
import { Readiness } from "./readiness.js";
import { Reads, type Keys } from "./reads.js";
import { finishRemovals } from "./retention.js";
import { repeatedViews, standsAlone, Subscriptions } from "./subscriptions.js";

export interface RelayComponents {
  store: Store;
  log: Logger;
  /** The relay closes it. */
  signatures?: SignaturePool;
  now?: () => number;
  isBanned?: (author: string) => boolean;
}

interface RelayEvents {
  /** A put was answered. `key` and `author` are whatever the sender gave, cut to fit a log. */
  outcome: [outcome: Outcome, source: Source, key: string, author: string];
}

const LOGGED_LENGTH = 200;

/** The database as every door sees it: writes, reads, subscriptions and functions. */
export class Relay extends EventEmitter<RelayEvents> {
  readonly store: Store;
  readonly log: Logger;
  readonly now: () => number;
  readonly isBanned: (author: string) => boolean;
  readonly signatures: SignaturePool;
  readonly readiness = new Readiness();
  readonly reads: Reads;
  readonly cuts: Cuts;
  readonly subscriptions: Subscriptions;
  readonly broadcasts: Broadcasts;
  #policy: Policy;
  #hooks: Hooks;
  readonly #pipeline: Pipeline;
  readonly #logRefusal: LogLine;

  constructor(
    { store, log, signatures, now = Date.now, isBanned = () => false }: RelayComponents,
    readonly config: Config,
  ) {
    super();
    this.store = store;
    this.log = log;
    this.now = now;
    this.isBanned = isBanned;
    this.signatures = signatures ?? new SignaturePool(config.threads);
    this.#policy = new Policy(config);
    this.#hooks = new Hooks(log, config);
    this.reads = new Reads(this);
    this.cuts = new Cuts(log);
    const logFault = throttled(log, "error");
    this.subscriptions = new Subscriptions((err) => logFault({ err }, "a push failed"));
    this.#pipeline = new Pipeline(this, config.limits);
    this.broadcasts = new Broadcasts(this, this.#pipeline, config.limits);
    shareBroadcasts(this, (err) => logFault({ err }, "a broadcast of the group failed"));
    this.#logRefusal = throttled(log, "info");
    store.on("changes", ({ stored }) => this.#announce(stored));
  }

  get policy(): Policy {
    return this.#policy;
  }

  get hooks(): Hooks {
    return this.#hooks;
  }

  /** Swaps in the rules and what the plugins have registered, between two writes. */
  configure(hooks: Hooks, policy = this.#policy): void {
    this.#hooks = hooks;
    this.#policy = policy;
  }

  /** Takes anything that claims to be a record. `ok` means that it is on disk. */
  async put(input: unknown, source: Source, trust?: Trust): Promise<Outcome> {
    const outcome = await this.#pipeline.put(input, source, trust);
    this.report(outcome, source, input);
    return outcome;
  }

  /** Logs and counts the answer to a put. */
  report(outcome: Outcome, source: Source, input: unknown): void {
    const { k, a } = this.store.dialect.glance(input);
    const key = logged(k);
    if (!outcome.ok) {
      const { result, message: reason } = outcome;
      this.#logRefusal({ result, reason, key, source }, "put refused");
    }
    this.emit("outcome", outcome, source, key, logged(a));
  }

  /** Takes a fact on the word of the cluster or the operator, and acts on it. */
  async learn(fact: Fact): Promise<Outcome> {
    const { store, config } = this;
    try {
      const terms = { now: this.now(), limits: config.limits };
      const outcome = await store.commit((draft) => learn(draft, fact, terms));
      if ("removal" in fact) await finishRemovals(store, [fact.removal]);
      return outcome;
    } catch (error) {
      if (error instanceof StoreFailure) return STORAGE_FAILED;
      throw error;
    }
  }

  /** One page of the keys under a prefix, within the limits on a reply. */
  query(prefix: string, after?: string, limit?: number): Maybe<Keys> {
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
      const { entry } = stored;
      this.hooks.keyListeners.trigger(entry.record.k, () => {
        const view = standsAlone(stored) ? undefined : this.reads.record(entry.record.k);
        return andThen(view, (record) => record ?? copyOf(entry));
      });
    }
  }
}

function logged(value: unknown): string {
  return typeof value === "string" ? value.slice(0, LOGGED_LENGTH) : "";
}
