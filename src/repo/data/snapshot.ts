import type { Database, RootDatabase, Transaction } from "lmdb";
import { MAX_KEY_BYTES } from "../../record/check.js";
import { CLASSIC } from "../../record/dialect.js";
import { documentId, type Head, type Rows, type Table } from "../../record/state.js";
import { openEnvironment } from "../../store/lmdb/environment.js";
import {
  CODECS,
  encodeInteger,
  openTables,
  rowCount,
  type Tables,
} from "../../store/lmdb/tables.js";
import { requireOwnStore } from "../database/open.js";
import { readDialect } from "../dialect.js";
import { explainRepoError } from "../errors.js";
import type { RepoPaths } from "../layout.js";
import { readVersion, requireCurrent } from "../version.js";

export type TableName = keyof Tables;
export type RawTables = Record<TableName, Database<Buffer, Buffer>>;

const HIGHEST_BYTES = Buffer.alloc(40, 0xff);

/** Every table with its rows as bytes, so that a damaged row can be read like any other. */
export function openRawTables(root: RootDatabase): RawTables {
  const raw = Object.keys(openTables(root)).map((name) => [
    name,
    root.openDB(name, { keyEncoding: "binary", encoding: "binary" }),
  ]);
  return Object.fromEntries(raw) as RawTables;
}

function decodeRow<T extends Table>(table: T, name: string, bytes?: Buffer): Rows[T] | undefined {
  try {
    const row = bytes && CODECS[table].decode(bytes, name);
    // A placement may lack its time.
    const whole = row && (table === "placements" || bytes.equals(CODECS[table].encode(row)));
    return whole ? row : undefined;
  } catch {
    return undefined;
  }
}

/** One committed state of a store. It stays as it is while a node goes on writing. */
export class Snapshot {
  readonly #root: RootDatabase;
  readonly #tables: RawTables;
  readonly #transaction: Transaction;

  constructor(
    folder: string,
    readonly dialect = CLASSIC,
  ) {
    this.#root = openEnvironment(folder, "read");
    this.#tables = openRawTables(this.#root);
    this.#transaction = this.#root.useReadTransaction();
  }

  get names(): TableName[] {
    return Object.keys(this.#tables) as TableName[];
  }

  get(table: TableName, key: Buffer): Buffer | undefined {
    if (key.length === 0) return undefined;
    return this.#tables[table].get(key, { transaction: this.#transaction });
  }

  /** A row as decisions see it. Undefined if it is missing or malformed. */
  row<T extends Table>(table: T, name: string): Rows[T] | undefined {
    const codec = CODECS[table];
    return decodeRow(table, name, this.get(codec.table, Buffer.from(name, codec.name)));
  }

  record(seq: number): Buffer | undefined {
    return this.get("records", encodeInteger(seq));
  }

  /** A key's records, oldest first. Undefined if it has none, or a row of it is malformed. */
  heads(key: string): Head[] | undefined {
    const holding = this.row("keys", key);
    if (!holding?.document) return holding && [holding.newest];
    const rows = this.rows("members", Buffer.from(documentId(key), "hex"));
    const heads = Array.from(rows, ({ value }) => decodeRow("members", "", value)?.head);
    return heads.length > 0 && heads.every((head) => head !== undefined) ? heads : undefined;
  }

  /** The rows whose keys start with `prefix`, in order. */
  rows(table: TableName, prefix?: Buffer): Iterable<{ key: Buffer; value: Buffer }> {
    if (prefix && prefix.length > MAX_KEY_BYTES) return [];
    const range = prefix?.length && { start: prefix, end: Buffer.concat([prefix, HIGHEST_BYTES]) };
    return this.#tables[table].getRange({ ...(range || {}), transaction: this.#transaction });
  }

  /** About how many rows these tables have. For showing progress. */
  size(tables = this.names): number {
    return tables.reduce((sum, name) => sum + rowCount(this.#tables[name]), 0);
  }

  close(): Promise<void> {
    this.#transaction.done();
    return this.#root.close();
  }
}

/** Runs `read` on a snapshot of a repo's store. It takes no lock. */
export async function withSnapshot<T>(
  paths: RepoPaths,
  read: (snapshot: Snapshot) => Promise<T>,
): Promise<T> {
  let snapshot: Snapshot;
  try {
    requireCurrent(paths, readVersion(paths));
    requireOwnStore(paths);
    snapshot = new Snapshot(paths.records, readDialect(paths));
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
  try {
    return await read(snapshot);
  } finally {
    await snapshot.close();
  }
}
