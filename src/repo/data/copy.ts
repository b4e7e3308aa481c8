// Backups and compaction. Both write a snapshot's rows, in order, into a new store, whose pages are
// then full and hold no trace of what was overwritten or removed.
import { existsSync, renameSync, rmSync, statSync } from "node:fs";
import { chmod, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { DATA_FILE, openEnvironment, READERS_FILE } from "../../store/lmdb/environment.js";
import { UserError } from "../../util/errors.js";
import { explainRepoError } from "../errors.js";
import {
  copyDurably,
  discardUnfinished,
  handOver,
  makeFolder,
  removeAll,
  renameDurably,
  syncPath,
} from "../files.js";
import { keysFolder } from "../identity.js";
import type { RepoPaths } from "../layout.js";
import { lockRepo } from "../lock.js";
import type { Progress } from "../progress.js";
import { isVacant, readVersion, REPO_VERSION, requireCurrent } from "../version.js";
import { openRawTables, withSnapshot, type Snapshot } from "./snapshot.js";

/** A transaction keeps its pages in memory until it commits. */
const TRANSACTION_BYTES = 16 * 1024 * 1024;
/** What a row costs in memory besides its bytes. */
const ROW_OVERHEAD = 400;
const KEY_COPY_ATTEMPTS = 5;

export interface Copied {
  records: number;
  bytes: number;
}

/** Copies a repo, running or not, into an empty folder. Its version comes last. */
export function backUp(source: RepoPaths, target: RepoPaths, progress: Progress): Promise<Copied> {
  return withSnapshot(source, async (snapshot) => {
    let unlock: (() => void) | undefined;
    let begun = false;
    try {
      requireFree(target);
      await makeFolder(target.root);
      unlock = lockRepo(target);
      requireFree(target);
      begun = true;
      await chmod(target.root, 0o700).catch(() => {});
      await writeFile(target.copying, `${REPO_VERSION}\n`, { mode: 0o600, flush: true });
      await syncPath(target.root);

      await copyKeys(source, target);
      await removeAll(target.dialect);
      await copyDurably(source.dialect, target.dialect);
      await removeAll(target.datastore);
      await copyDurably(source.datastore, target.datastore);
      const copied = await copyStore(snapshot, target.records, progress);
      await renameDurably(target.copying, target.version);
      return copied;
    } catch (error) {
      if (begun) await discardUnfinished(target);
      throw explainRepoError(error, target.root);
    } finally {
      unlock?.();
    }
  });
}

function requireFree(target: RepoPaths): void {
  if (isVacant(target) || (existsSync(target.copying) && !existsSync(target.version))) return;
  throw new UserError(`${target.root} is not empty. Back up to a new or empty folder.`);
}

/** A change of keys swaps the whole folder, so a copy is sound if the folder stayed the same. */
async function copyKeys(source: RepoPaths, target: RepoPaths): Promise<void> {
  const generation = (): string => {
    const stats = statSync(keysFolder(source), { throwIfNoEntry: false });
    return stats ? `${stats.ino} ${stats.ctimeMs}` : "";
  };
  for (let attempt = 0; attempt < KEY_COPY_ATTEMPTS; attempt++) {
    const before = generation();
    await removeAll(target.keys);
    await removeAll(target.passphrase);
    await copyDurably(source.passphrase, target.passphrase);
    await copyDurably(keysFolder(source), target.keys);
    if (before !== "" && before === generation()) return;
  }
  throw new UserError(`The keys in ${source.keys} are missing or keep changing. Check the repo.`);
}

/** Rewrites the store of a stopped node. Resolves with the file's size before and after. */
export async function compact(
  paths: RepoPaths,
  progress: Progress,
): Promise<{ before: number; after: number }> {
  let unlock: (() => void) | undefined;
  try {
    requireCurrent(paths, readVersion(paths));
    unlock = lockRepo(paths);
    await handOver(paths.lock, paths.version);
    const { bytes: after } = await withSnapshot(paths, (snapshot) =>
      copyStore(snapshot, paths.nextRecords, progress),
    );
    await handOver(paths.nextRecords, paths.version);
    const before = statSync(join(paths.records, DATA_FILE)).size;
    // An export may still be reading the old file. It keeps the old table of readers with it.
    rmSync(join(paths.records, READERS_FILE), { force: true });
    for (const name of [DATA_FILE, READERS_FILE]) {
      renameSync(join(paths.nextRecords, name), join(paths.records, name));
    }
    await syncPath(paths.records);
    return { before, after };
  } catch (error) {
    throw explainRepoError(error, paths.root);
  } finally {
    if (unlock) await removeAll(paths.nextRecords).finally(unlock);
  }
}

async function copyStore(snapshot: Snapshot, folder: string, progress: Progress): Promise<Copied> {
  await removeAll(folder);
  await makeFolder(folder);
  const root = openEnvironment(folder, "create");
  let records = 0;
  try {
    const tables = openRawTables(root);
    progress.begin("Copying", snapshot.size());
    for (const name of snapshot.names) {
      for (const rows of stepsOf(snapshot.rows(name))) {
        root.transactionSync(() => {
          for (const { key, value } of rows) tables[name].putSync(key, value, { append: true });
        });
        if (name === "records") records += rows.length;
        progress.advance(rows.length);
        await nextTurn();
      }
    }
  } finally {
    await root.close();
  }
  await syncPath(join(folder, DATA_FILE));
  await syncPath(folder);
  return { records, bytes: statSync(join(folder, DATA_FILE)).size };
}

function* stepsOf<Row extends { key: Buffer; value: Buffer }>(
  rows: Iterable<Row>,
): Iterable<Row[]> {
  let step: Row[] = [];
  let bytes = 0;
  for (const row of rows) {
    step.push(row);
    bytes += row.key.length + row.value.length + ROW_OVERHEAD;
    if (bytes < TRANSACTION_BYTES) continue;
    yield step;
    [step, bytes] = [[], 0];
  }
  yield step;
}
