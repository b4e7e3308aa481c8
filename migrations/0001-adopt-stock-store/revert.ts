// Brings the stock server's store up to date, or makes one. The repo's own files stay: they hold
// the node's keys, and the owners, removals and signed CRDT records that LevelDB has no place for.
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { ClassicLevel } from "classic-level";
import { checkShape } from "../../src/record/check.js";
import { isStorableKey, WIDEST_RECORD } from "../../src/record/sound.js";
import { counted } from "../../src/repo/counted.js";
import { makeFolder, removeAll, syncPath } from "../../src/repo/files.js";
import type { MigrationContext } from "../../src/repo/migrate/migration.js";
import type { Progress } from "../../src/repo/progress.js";
import { findStockStore, lockStockStore, STOCK_FOLDER } from "../../src/repo/stock-store.js";
import { rowCount } from "../../src/store/lmdb/tables.js";
import { parseJson } from "../../src/util/json.js";
import { removalsOf } from "./adopt.js";
import { Format1 } from "./format-1.js";
import { countRows, STEP_BYTES, STEP_ROWS, stepsOf, withLevelDb, type Row } from "./leveldb.js";

const SYNC = { sync: true };

export async function revert({ paths, progress, report }: MigrationContext): Promise<void> {
  const folder = findStockStore(paths.root) ?? join(paths.root, STOCK_FOLDER);
  const made = !existsSync(folder);
  // Only to refuse a store in use with a clear word. LevelDB then takes this lock itself.
  lockStockStore(folder)();
  const store = new Format1(paths.records, "read");
  try {
    await makeFolder(folder);
    await withLevelDb({ location: folder, folder }, async (db) => {
      const deleted = await deleteRemoved(store, db, progress);
      const written = await writeAll(store, db, progress);
      report(`Wrote ${counted(written, "key")} to ${folder}, which a stock server can open.`);
      if (deleted > 0) report(`Deleted ${counted(deleted, "removed or expired key")} from it.`);
    });
    await syncPath(folder);
  } catch (error) {
    // A stock server would open half a store without a word.
    if (made) await removeAll(folder);
    throw error;
  } finally {
    await store.root.close();
  }
}

async function deleteRemoved(
  store: Format1,
  db: ClassicLevel,
  progress: Progress,
): Promise<number> {
  const removals = removalsOf(store);
  const isRemoved = ([key, value]: Row): boolean => {
    if (!isStorableKey(key) || store.heads(key).length > 0) return false;
    const entry = checkShape(parseJson(value), WIDEST_RECORD);
    return !("ok" in entry) && removals.covers(entry.record);
  };
  let deleted = 0;
  progress.begin("Checking", await countRows(db));
  for await (const rows of stepsOf(db)) {
    const deletions = rows.filter(isRemoved).map(([key]) => ({ type: "del" as const, key }));
    await db.batch(deletions, SYNC);
    deleted += deletions.length;
    progress.advance(rows.length);
  }
  return deleted;
}

async function writeAll(store: Format1, db: ClassicLevel, progress: Progress): Promise<number> {
  const keys = rowCount(store.tables.keys);
  progress.begin("Writing", keys);
  for (let rows = nextRows(store); rows.length > 0; rows = nextRows(store, rows.at(-1)?.[0])) {
    const puts = rows.map(([key, value]) => ({ type: "put" as const, key, value }));
    await db.batch(puts, SYNC);
    progress.advance(rows.length);
  }
  return keys;
}

/** A stock server holds one record for each key: the one that a stock client would be given. */
function nextRows(store: Format1, after?: string): Row[] {
  const rows: Row[] = [];
  let bytes = 0;
  for (const row of store.tables.keys.getKeys({ start: Buffer.from(`${after ?? ""}\0`) })) {
    const key = row.toString();
    const value = JSON.stringify(store.view(key));
    bytes += value.length;
    if (rows.push([key, value]) === STEP_ROWS || bytes >= STEP_BYTES) break;
  }
  return rows;
}
