// A repo whose records are in PostgreSQL. It has no `records/`, and a file that says why.
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Config } from "../../config/schema.js";
import { LmdbStore, type LmdbOptions } from "../../store/lmdb/lmdb-store.js";
import type { Store } from "../../store/store.js";
import { UserError } from "../../util/errors.js";
import { removeAll, writeDurably } from "../files.js";
import type { RepoPaths } from "../layout.js";

export type DatabaseConfig = Pick<Config, "store" | "topic" | "limits">;

function markOf({ root }: RepoPaths): string {
  return join(root, "store");
}

export function usesDatabase(paths: RepoPaths): boolean {
  return existsSync(markOf(paths)) && !existsSync(paths.records);
}

/** Otherwise a forgotten setting would look like a lost store. */
export function requireOwnStore(paths: RepoPaths): void {
  if (!usesDatabase(paths)) return;
  throw new UserError(
    `The repo ${paths.root} keeps its records in PostgreSQL. Name the database with --store, TOOLDB_STORE or the config file.`,
  );
}

/** Opens the database in place of a locked repo's own store, which must be empty. */
export async function openDatabase(
  paths: RepoPaths,
  { store: url = "", topic, limits }: DatabaseConfig,
  options: LmdbOptions,
): Promise<Store> {
  if (existsSync(paths.records)) await requireEmpty(paths);
  const { PostgresStore } = await import("../../store/postgres/postgres-store.js");
  const store = await PostgresStore.open(url, { ...options, topic, limits });
  try {
    if (!existsSync(markOf(paths))) await writeDurably(markOf(paths), "postgres\n");
    await removeAll(paths.records);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

async function requireEmpty({ root, records }: RepoPaths): Promise<void> {
  const own = new LmdbStore(records, "read");
  const empty = own.seq === 0 && own.split("").size === 0;
  await own.close();
  if (empty) return;
  throw new UserError(
    `The repo ${root} has records of its own, which the database would hide. Use a new --repo, or export them, move ${records} away, and import them.`,
  );
}
