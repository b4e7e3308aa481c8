import { closeSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import { UserError } from "../util/errors.js";
import type { RepoPaths } from "./layout.js";

const { tryLock } = createRequire(import.meta.url)("fs-native-extensions") as {
  tryLock: (fd: number) => boolean;
};

export class RepoLockedError extends UserError {}

/** Takes a lock that the operating system holds, so it ends with the process however that ends. */
export function lockRepo({ root, lock }: RepoPaths): () => void {
  const fd = openSync(lock, "a", 0o600);
  if (tryLock(fd)) return () => closeSync(fd);
  closeSync(fd);
  throw new RepoLockedError(
    `The repo ${root} is locked by another tooldb-node. Stop that one, or choose another --repo.`,
  );
}
