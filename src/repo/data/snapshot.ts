import type { Database, RootDatabase, Transaction } from "lmdb";
import { MAX_KEY_BYTES } from "../../config/limits.js";
import { openEnvironment } from "../../store/environment.js";
import { rowCount, openTables, type Tables } from "../../store/tables.js";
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

/** One committed state of a store. It stays as it is while a node goes on writing. */
export class Snapshot {
  readonly #root: RootDatabase;
  readonly #tables: RawTables;
  readonly #transaction: Transaction;

  constructor(folder: string) {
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
    snapshot = new Snapshot(paths.records);
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
  try {
    return await read(snapshot);
  } finally {
    await snapshot.close();
  }
}
