// One committed state of a database, for the commands that read all of it.
import type { Dialect } from "../../record/dialect.js";
import type { State, Table } from "../../record/state.js";
import { StoreFailure } from "../store.js";
import { begin } from "./batches.js";
import { Connection, rowsOf, type Database, type Send } from "./connection.js";
import { KnownRemovals, LoadedState } from "./loaded-state.js";
import { Reads } from "./reads.js";
import { explain, prepareSchema, tooOld, type Tenant } from "./schema.js";
import { FIRST_TIP, nameOf, rowBounds, SCHEMA_STEPS, type Tip } from "./tables.js";

/** How many rows are read at once. A look at each may load a record of any size. */
const STEP = 200;
const STEP_BYTES = 256 * 1024;

export class DatabaseSnapshot {
  readonly reads: Reads;
  readonly #removals = new KnownRemovals();

  constructor(
    readonly send: Send,
    readonly topic: string,
    readonly dialect: Dialect,
    readonly tip: Tip,
  ) {
    this.reads = new Reads(send);
  }

  /** As `Store.load`, for each of some things. */
  each<T, R>(things: T[], look: (state: State, thing: T) => R): Promise<R[]> {
    const state = new LoadedState(this.dialect, this.tip, this.#removals);
    return state.settle(this.send, () => things.map((thing) => look(state, thing)));
  }

  /** Every record, by position, a page at a time. */
  async *records(): AsyncIterable<{ seq: number; json: string }[]> {
    for (let page, seq = 0; (page = await this.reads.since(seq, STEP_BYTES)).length > 0;) {
      yield page;
      seq = page.at(-1)?.seq ?? seq;
    }
  }

  /** The names of a table's rows that start with `prefix`, in order, a page at a time. */
  async *names(table: Table, prefix = ""): AsyncIterable<string[]> {
    const [first, high] = rowBounds(table, prefix);
    for (let low = first; ;) {
      const rows = await this.reads.rows([low, high], { limit: STEP }, 0);
      const last = rows.at(-1);
      if (!last) return;
      yield rows.map(({ name }) => nameOf(table, name));
      low = `${last.name.toString("hex")}00`;
    }
  }
}

/** Runs `read` on a snapshot. It takes no lock, and writes nothing. */
export async function withDatabaseSnapshot<T>(
  database: Database,
  dialectOf: (tenant: Tenant) => Dialect,
  read: (snapshot: DatabaseSnapshot) => Promise<T>,
): Promise<T> {
  const version = await prepareSchema(database, { may: "nothing" });
  if (version < SCHEMA_STEPS.length) throw tooOld(version);
  const connection = new Connection(database);
  try {
    return await connection.transaction(async (send) => {
      const [tenant] = await rowsOf<Tenant>(
        send,
        (sql) => sql`select topic, dialect from tooldb_tip`,
      );
      const state = new LoadedState(dialectOf(tenant as Tenant), FIRST_TIP, new KnownRemovals());
      await begin(send, state, false);
      // Whoever reads an export may take their time.
      await send((sql) => [sql`set local idle_in_transaction_session_timeout = 0`]);
      const result = await read(
        new DatabaseSnapshot(send, tenant?.topic ?? "", state.dialect, state.tip),
      );
      await send((sql) => [sql`rollback`]);
      return result;
    });
  } catch (error) {
    throw error instanceof StoreFailure ? explain(error) : error;
  } finally {
    await connection.close();
  }
}
