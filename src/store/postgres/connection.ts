import postgres, { type ISql, type PendingQuery, type Row, type Sql } from "postgres";
import { codeOf, messageOf } from "../../util/errors.js";
import { TimeoutError, within } from "../../util/time.js";
import { StoreFailure } from "../store.js";

export type Statement = PendingQuery<Row[]>;

/** Sends statements in one round trip, and resolves with the rows of each. */
export type Send = (make: (sql: ISql) => Statement[]) => Promise<Row[][]>;

export interface Database {
  url: string;
  /** How long it may take over one answer. */
  patienceMs: number;
}

/** The rows of one statement. */
export async function rowsOf<T>(send: Send, make: (sql: ISql) => Statement): Promise<T[]> {
  const [rows] = await send((sql) => [make(sql)]);
  return rows as T[];
}

/** One connection, opened when it is needed. All that goes wrong on it is a `StoreFailure`. */
export class Connection {
  #sql: Sql;
  #listening = false;
  #closed = false;

  constructor(private readonly database: Database) {
    this.#sql = connect(database);
  }

  /** Answers come in the order of the calls. */
  readonly send: Send = (make) => {
    const sql = this.#sql;
    return this.#answer(sql, sql.batch(make(sql)));
  };

  /** `work` begins and ends the transaction, so that neither costs a round trip of its own. */
  async transaction<T>(work: (send: Send) => Promise<T>): Promise<T> {
    const sql = this.#sql;
    // Unless it is reserved, the driver would replace a lost connection between two statements.
    const reserved = await this.#answer(sql, sql.reserve());
    try {
      return await work((make) => this.#answer(sql, reserved.batch(make(reserved))));
    } catch (error) {
      this.#abandon(sql);
      throw error;
    } finally {
      reserved.release();
    }
  }

  /** Listens on a further connection, unless it does already. Some notices may be lost. */
  listen(channel: string, onNotice: (payload?: string) => void): void {
    if (this.#listening) return;
    this.#listening = true;
    const sql = this.#sql;
    sql.listen(channel, onNotice, onNotice).catch(() => {
      if (sql === this.#sql) this.#listening = false;
    });
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#sql.end({ timeout: 0.5 });
  }

  async #answer<T>(sql: Sql, answer: Promise<T>): Promise<T> {
    try {
      return await within(this.database.patienceMs, "its answer", answer);
    } catch (error) {
      // Never a cancel: that makes a commit which waits for a standby succeed without it.
      if (error instanceof TimeoutError) this.#abandon(sql);
      const reason = messageOf(error) || String(codeOf(error));
      throw new StoreFailure(`PostgreSQL: ${reason}`, { cause: error });
    }
  }

  #abandon(sql: Sql): void {
    void sql.end({ timeout: 0 });
    if (sql !== this.#sql || this.#closed) return;
    this.#sql = connect(this.database);
    this.#listening = false;
  }
}

function connect({ url, patienceMs }: Database): Sql {
  const { env } = process;
  // The variables and defaults of libpq that the driver lacks, and those that failover needs.
  const defaults = {
    sslmode: env.PGSSLMODE || "prefer",
    sslrootcert: env.PGSSLROOTCERT,
    sslcert: env.PGSSLCERT,
    sslkey: env.PGSSLKEY,
    options: env.PGOPTIONS,
    application_name: env.PGAPPNAME || "tooldb-node",
    connect_timeout: env.PGCONNECT_TIMEOUT || String(Math.ceil(patienceMs / 4000)),
  };
  const [base = "", query] = url.split(/\?(.*)/s);
  const parameters = new URLSearchParams(query);
  for (const [name, value] of Object.entries(defaults)) {
    if (value && !parameters.has(name)) parameters.set(name, value);
  }
  parameters.delete("target_session_attrs");
  return postgres(`${base}?${parameters.toString()}`, {
    // A standby may lag, and the driver's "read-write" takes one.
    target_session_attrs: "primary",
    max: 1,
    max_lifetime: null,
    backoff: () => 0.25,
    fetch_types: false,
    onnotice: () => {},
    connection: {
      default_transaction_isolation: "read committed",
      statement_timeout: patienceMs,
      // A node that freezes or vanishes must let go of the lock before the others give up.
      idle_in_transaction_session_timeout: Math.ceil(patienceMs / 2),
      tcp_keepalives_idle: 5,
      tcp_keepalives_interval: 1,
      // Every statement walks an index. A plan made while a table was small must not say otherwise.
      // The driver leaves out a setting that is `false`.
      plan_cache_mode: "force_generic_plan",
      enable_seqscan: "off",
      enable_bitmapscan: "off",
      enable_sort: "off",
      jit: "off",
    },
  });
}
