import { closeSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import { UserError } from "../util/errors.js";
import type { RepoPaths } from "./layout.js";

const { tryLock } = createRequire(import.meta.url)("fs-native-extensions") as {
  tryLock: (fd: number) => boolean;
};

export class RepoLockedError extends UserError {}

/**
 * Takes a lock that the operating system holds, so it ends with the process however that ends.
 * Returns what releases it, or undefined if another process has it.
 */
export function lockFile(path: string): (() => void) | undefined {
  // Windows locks only through a handle that may read.
  const fd = openSync(path, "a+", 0o600);
  if (tryLock(fd)) return () => closeSync(fd);
  closeSync(fd);
  return undefined;
}

export function lockRepo({ root, lock }: RepoPaths): () => void {
  const unlock = lockFile(lock);
  if (unlock) return unlock;
  throw new RepoLockedError(
    `The repo ${root} is locked by another tooldb-node. Stop that one, or choose another --repo.`,
  );
}
