import { copyFile, readFile, symlink } from "node:fs/promises";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { makeFolder } from "../../src/repo/files.js";
import { stockFiles } from "../../src/repo/stock-store.js";
import { mayBeFullDisk } from "../../src/repo/errors.js";
import { codeOf, messageOf, UserError } from "../../src/util/errors.js";

export type Row = [key: string, value: string];

/** A step is this many rows or about this many bytes: enough to share one flush. */
export const STEP_ROWS = 1000;
export const STEP_BYTES = 1024 * 1024;

/** Runs `job` on the LevelDB in `location`. An error names `folder`, which the operator knows. */
export async function withLevelDb<T>(
  { location, folder }: { location: string; folder: string },
  job: (db: ClassicLevel) => Promise<T>,
): Promise<T> {
  const db = new ClassicLevel(location);
  try {
    await db.open();
    return await job(db);
  } catch (error) {
    if (!String(codeOf(error)).startsWith("LEVEL_")) throw error;
    const cause = messageOf((error as Error).cause ?? error).replaceAll(location, folder);
    const remedy = mayBeFullDisk(cause)
      ? "Free some disk space, and run this again"
      : "Check the disk, or restore the store from a backup";
    throw new UserError(`Cannot use the stock store in ${folder} (${cause}). ${remedy}.`);
  } finally {
    await db.close();
  }
}

/**
 * LevelDB rewrites a store that it opens, even to read. So it is given a stand-in, with links to
 * the tables, which it never changes, and copies of the small rest.
 */
export async function makeStandIn(folder: string, standIn: string): Promise<void> {
  await makeFolder(standIn);
  for (const name of stockFiles(folder)) {
    if (name.startsWith("LO")) continue;
    await (/\.(ldb|sst)$/.test(name) ? symlink : copyFile)(join(folder, name), join(standIn, name));
  }
}

/** How much of its journal LevelDB passed over as damaged. It tells its log, and nobody else. */
export async function droppedBytes(location: string): Promise<number> {
  const log = await readFile(join(location, "LOG"), "utf8");
  const drops = [...log.matchAll(/dropping (\d+) bytes/g)];
  return drops.reduce((sum, [, bytes]) => sum + Number(bytes), 0);
}

export async function* stepsOf(db: ClassicLevel, { values = true } = {}): AsyncIterable<Row[]> {
  const rows = db.iterator({ values, highWaterMarkBytes: STEP_BYTES });
  try {
    for (let step; (step = await rows.nextv(STEP_ROWS)).length > 0;) yield step;
  } finally {
    await rows.close();
  }
}

export async function countRows(db: ClassicLevel): Promise<number> {
  let count = 0;
  for await (const step of stepsOf(db, { values: false })) count += step.length;
  return count;
}
