// Opens the LMDB files, and refuses damaged ones: LMDB would map them and crash on the first read.
import { spawnSync } from "node:child_process";
import { closeSync, existsSync, fstatSync, openSync, readSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { open, type RootDatabase } from "lmdb";
import { packageFile } from "../../package.js";
import { codeOf, UserError } from "../../util/errors.js";

export type OpenMode = "create" | "write" | "read";

export const DATA_FILE = "data.mdb";
export const READERS_FILE = "lock.mdb";

const MAGIC = Buffer.from(Uint32Array.of(0xbeefc0de).buffer);
const PAGE_BYTES = 4096;
const READERS_BYTES = 16 * PAGE_BYTES;

export function openEnvironment(folder: string, mode: OpenMode): RootDatabase {
  const file = join(folder, DATA_FILE);
  if (mode === "create") return openUnchecked(folder, mode);

  const size = checkHeader(file);
  const root = openUnchecked(folder, mode);
  const stats = root.getStats() as { lastPageNumber: number; pageSize: number };
  // A sound file may end early by whole pages, if those were freed before they were ever written.
  const short = size < (stats.lastPageNumber + 1) * stats.pageSize;
  if (short && (size % stats.pageSize !== 0 || !survivesReading(folder))) {
    void root.close();
    throw damaged(file, "is truncated");
  }
  return root;
}

export function openUnchecked(folder: string, mode: OpenMode): RootDatabase {
  requireRoomForReaders(folder);
  return open({
    path: folder,
    noSubdir: false,
    pageSize: PAGE_BYTES,
    readOnly: mode === "read",
    // A commit resolves only once it is on disk, and no reader sees it sooner.
    overlappingSync: false,
    // The store groups its own writes.
    eventTurnBatching: false,
  });
}

/** LMDB maps its table of readers before it has any blocks. On a full disk that is a SIGBUS. */
function requireRoomForReaders(folder: string): void {
  if (existsSync(join(folder, READERS_FILE)) || !existsSync(folder)) return;
  const { blocks, bavail, bsize } = statfsSync(folder);
  if (blocks === 0 || bavail * bsize >= READERS_BYTES) return;
  throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
}

/** Returns the file's size. */
function checkHeader(file: string): number {
  let fd: number;
  try {
    fd = openSync(file, "r");
  } catch (error) {
    throw codeOf(error) === "ENOENT" ? damaged(file, "is missing") : error;
  }
  try {
    const { size } = fstatSync(fd);
    if (size < 2 * PAGE_BYTES) throw damaged(file, "is truncated");
    const header = Buffer.alloc(64);
    readSync(fd, header);
    if (!header.includes(MAGIC)) throw damaged(file, "is not an LMDB file");
    return size;
  } finally {
    closeSync(fd);
  }
}

function survivesReading(folder: string): boolean {
  const probe = packageFile("dist/src/store/lmdb/probe.js");
  return spawnSync(process.execPath, [probe, folder], { stdio: "ignore" }).status === 0;
}

function damaged(file: string, how: string): UserError {
  return new UserError(`The store ${file} ${how}. Restore the repo from a backup.`);
}
