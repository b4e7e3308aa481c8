import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import type { Limits } from "../../config/limits.js";
import { CLASSIC, type Dialect } from "../../record/dialect.js";
import type { Draft, State } from "../../record/state.js";
import {
  StoreFailure,
  type Changes,
  type Group,
  type Store,
  type StoreEvents,
  type StoreStatus,
} from "../store.js";
import { Batches } from "./batches.js";
import { Chores } from "./chores.js";
import { Connection, type Database } from "./connection.js";
import { Feed } from "./feed.js";
import { CHANNEL, Notices } from "./notices.js";
import { Reads } from "./reads.js";
import { explain, prepareSchema } from "./schema.js";
import { tipOf, type Tip } from "./tables.js";

export interface PostgresOptions {
  topic: string;
  limits: Pick<Limits, "databaseMs" | "databaseLogMs">;
  dialect?: Dialect;
  /** May put a commit off while more writes are on their way to it. */
  gather?: ((commit: () => void) => void) | undefined;
}

const TEND_MS = 1000;

/** A store that any number of nodes share. */
export class PostgresStore extends EventEmitter<StoreEvents> implements Store {
  readonly dialect: Dialect;
  readonly cursors: Store["cursors"];
  readonly group: Group;
  readonly get: Reads["get"];
  readonly range: Reads["range"];
  readonly document: Reads["document"];
  readonly since: Reads["since"];
  readonly timeline: Reads["timeline"];
  readonly split: Reads["split"];
  readonly items: Reads["items"];
  readonly missing: Reads["missing"];
  readonly fetch: Reads["fetch"];
  failure: Error | undefined;
  readonly #id = randomUUID();
  readonly #connections: Connection[];
  readonly #batches: Batches;
  readonly #feed: Feed;
  readonly #chores: Chores;
  readonly #notices: Notices;
  #timer: NodeJS.Timeout | undefined;
  #closed: Promise<void> | undefined;
  #fileBytes = 0;

  /** An empty database gets the tables. It rejects with a `UserError`. */
  static async open(url: string, options: PostgresOptions): Promise<PostgresStore> {
    const database = { url, patienceMs: options.limits.databaseMs };
    const { topic, dialect = CLASSIC } = options;
    await prepareSchema(database, {
      tenant: { topic, dialect: dialect.name },
      may: "create",
    });
    const reader = new Connection(database);
    let store: PostgresStore | undefined;
    try {
      const [tip] = await reader.send((sql) => [sql`select version, state from tooldb_tip`]);
      store = new PostgresStore(database, reader, tipOf(tip), options);
      await store.#touch();
      await store.#tend();
      return store;
    } catch (error) {
      await (store ?? reader).close();
      throw explain(error);
    }
  }

  private constructor(
    database: Database,
    private readonly reader: Connection,
    tip: Tip,
    private readonly options: PostgresOptions,
  ) {
    super();
    const { dialect = CLASSIC, gather = (commit) => commit() } = options;
    // A write can wait for the lock or for a standby, and must hold up no read meanwhile.
    const [writer, chores] = [new Connection(database), new Connection(database)];
    const reads = new Reads(reader.send);
    const failed = (error: StoreFailure): void => this.#fail(error);
    const tell = (changes: Changes): void => void this.emit("changes", changes);
    const written = (tip: Tip, changes: Changes): Promise<void> => {
      this.failure = undefined;
      return this.#feed.own(tip, changes);
    };
    this.#connections = [reader, writer, chores];
    this.#feed = new Feed({ send: reader.send, reads, dialect, tell, failed }, tip);
    this.#batches = new Batches({
      connection: writer,
      dialect,
      id: this.#id,
      gather,
      written,
      failed,
    });
    this.dialect = dialect;
    this.cursors = this.#feed.cursors;
    this.#chores = new Chores(chores.send, this.#id);
    this.#notices = new Notices({
      send: chores.send,
      id: this.#id,
      store: () => this.#feed.tip.runs.at(-1)?.id ?? "",
      told: (text) => this.emit("told", text),
    });
    this.group = {
      leads: () => this.#chores.leads(),
      once: (name, ms) => this.#chores.once(name, ms),
      tell: (text) => this.#notices.tell(text),
    };
    this.get = reads.get.bind(reads);
    this.range = reads.range.bind(reads);
    this.document = reads.document.bind(reads);
    this.since = reads.since.bind(reads);
    this.timeline = reads.timeline.bind(reads);
    this.split = reads.split.bind(reads);
    this.items = reads.items.bind(reads);
    this.missing = reads.missing.bind(reads);
    this.fetch = reads.fetch.bind(reads);
  }

  get seq(): number {
    return this.#feed.seq;
  }

  load<T>(look: (state: State) => T): Promise<T> {
    return this.#batches.add("load", look);
  }

  /** If the connection is lost during the commit itself, it rejects, and the draft may yet be stored. */
  commit<T>(decide: (draft: Draft) => T): Promise<T> {
    return this.#batches.add("commit", decide);
  }

  status(): StoreStatus {
    const { keys, records, totals } = this.#feed.tip;
    return { keys, records, bytes: totals.bytes, fileBytes: this.#fileBytes };
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    clearTimeout(this.#timer);
    await this.#batches.finished();
    if (!this.failure) await this.#chores.resign().catch(() => {});
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }

  #touch(): Promise<void> {
    return this.#batches.add("touch", () => {});
  }

  async #tend(): Promise<void> {
    this.reader.listen(CHANNEL, (payload = "") => {
      // The notice of a commit is its writer's name.
      if (!this.#notices.take(payload) && payload !== this.#id) void this.#feed.look();
    });
    try {
      await this.#feed.look();
      if (this.failure) await this.#touch();
      this.#fileBytes = await this.#chores.tend(this.options.limits.databaseLogMs);
    } catch (error) {
      this.#fail(error as Error);
    }
    if (!this.#closed) this.#timer = setTimeout(() => void this.#tend(), TEND_MS).unref();
  }

  #fail(error: Error): void {
    if (!this.#closed) this.emit("failure", (this.failure = error));
  }
}
