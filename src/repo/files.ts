import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { copyFile, lchown, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { codeOf } from "../util/errors.js";
import type { RepoPaths } from "./layout.js";

/** Makes a folder's entries, or a file's content, survive a power cut. */
export async function syncPath(path: string): Promise<void> {
  // Windows flushes no folder, and a file only through a handle that may write.
  const windows = process.platform === "win32";
  if (windows && (await stat(path)).isDirectory()) return;
  const handle = await open(path, windows ? "r+" : "r");
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Creates a folder and its parents for the owner alone, durably. */
export async function makeFolder(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = path; made.length >= first.length; made = dirname(made)) {
    await syncPath(dirname(made));
  }
}

/** Replaces a file, for the owner alone. After a crash it is whole: the old or the new. */
export async function writeDurably(path: string, content: string | Uint8Array): Promise<void> {
  const temporary = `${path}.${randomBytes(4).toString("hex")}.tmp`;
  try {
    const handle = await open(temporary, "wx", 0o600);
    try {
      await handle.writeFile(content);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
  await syncPath(dirname(path));
}

export async function renameDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await syncPath(dirname(to));
}

/** Deletes a file or a folder, if it is there. */
export function removeAll(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true });
}

/** Frees the room of a new repo or a backup that could not be finished. Its mark goes last. */
export async function discardUnfinished(paths: RepoPaths): Promise<void> {
  if (existsSync(paths.version)) return;
  const { records, datastore, keys, nextKeys, passphrase, dialect, creating, copying } = paths;
  try {
    for (const path of [
      records,
      datastore,
      keys,
      nextKeys,
      passphrase,
      dialect,
      creating,
      copying,
    ]) {
      await removeAll(path);
    }
  } catch {
    // What stopped the work is the error to tell. The mark stays, so running it again cleans up.
  }
}

/** Copies a file or a folder durably. What is missing, or only half written, is left out. */
export async function copyDurably(from: string, to: string): Promise<void> {
  try {
    if ((await stat(from)).isDirectory()) {
      await makeFolder(to);
      for (const name of await readdir(from)) {
        if (!name.endsWith(".tmp")) await copyDurably(join(from, name), join(to, name));
      }
    } else {
      await copyFile(from, to);
    }
  } catch (error) {
    if (codeOf(error) === "ENOENT") return;
    throw error;
  }
  await syncPath(to);
}

/** Gives what root has made to the owner of `like`, so that `sudo` cannot lock a service out. */
export async function handOver(path: string, like: string): Promise<void> {
  const { uid, gid } = await stat(like);
  if (process.getuid?.() !== 0 || uid === 0) return;
  const inside = (await stat(path)).isDirectory() ? await readdir(path, { recursive: true }) : [];
  for (const name of ["", ...inside]) await lchown(join(path, name), uid, gid);
}
