import { randomBytes } from "node:crypto";
import { open, stat, unlink } from "node:fs/promises";
import { join } from "node:path";
import { DATA_FILE } from "./environment.js";

const ROOM_BYTES = 256 * 1024;

/**
 * Rejects unless the store could grow. A commit cannot tell: on a full disk a small one still fits
 * in freed pages, and for each that fails lmdb prints a stack trace.
 */
export async function checkRoom(folder: string): Promise<void> {
  const { size } = await stat(join(folder, DATA_FILE));
  const path = join(folder, "room.tmp");
  const file = await open(path, "w", 0o600);
  try {
    await unlink(path);
    // As far out as the store's end, to meet a limit on file size. Random, to defeat compression.
    const bytes = randomBytes(ROOM_BYTES);
    for (let at = 0; at < bytes.length;) {
      at += (await file.write(bytes, at, bytes.length - at, size + at)).bytesWritten;
    }
    await file.datasync();
  } finally {
    await file.close();
  }
}
