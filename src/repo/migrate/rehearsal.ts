// A throwaway copy of a repo, for a dry run.
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { cp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { codeOf, messageOf, UserError } from "../../util/errors.js";
import { explainRepoError } from "../errors.js";
import { repoPaths, type RepoPaths } from "../layout.js";
import { lockRepo } from "../lock.js";
import { findStockStore, lockStockStore, stockFiles } from "../stock-store.js";

/** The files and folders that make up a repo, without whatever else lies in its folder. */
export function filesOfRepo(paths: RepoPaths): string[] {
  const { root, control, scratch } = paths;
  const own = (Object.values(paths) as string[]).filter(
    (path) => ![root, control, scratch].includes(path) && existsSync(path),
  );
  const stock = findStockStore(root);
  if (stock === undefined) return own;
  return [...own, ...(stock === root ? stockFiles(root).map((name) => join(root, name)) : [stock])];
}

/** `relocate` makes a text that speaks of the copy speak of the repo. */
export async function withCopy<T>(
  paths: RepoPaths,
  job: (copy: RepoPaths, relocate: (text: string) => string) => Promise<T>,
): Promise<T> {
  let root: string | undefined;
  const discard = (): void => {
    if (root) rmSync(root, { recursive: true, force: true });
  };
  const relocate = (text: string): string => (root ? text.split(root).join(paths.root) : text);
  process.once("exit", discard);
  try {
    root = mkdtempSync(join(tmpdir(), "tooldb-dry-run-"));
    await copyRepo(paths, root);
    return await job(repoPaths(root), relocate);
  } catch (error) {
    if (error instanceof UserError) throw new UserError(relocate(error.message));
    if (codeOf(error) === undefined) throw error;
    throw new UserError(
      `Cannot copy the repo to ${tmpdir()} for the dry run (${messageOf(error)}). Set TMPDIR to a folder with room for it.`,
    );
  } finally {
    process.off("exit", discard);
    discard();
  }
}

async function copyRepo(paths: RepoPaths, target: string): Promise<void> {
  const unlocks: (() => void)[] = [];
  try {
    try {
      // Where there is no lock file, nobody holds it, and a dry run must not make one.
      if (existsSync(paths.lock)) unlocks.push(lockRepo(paths));
      const stock = findStockStore(paths.root);
      if (stock) unlocks.push(lockStockStore(stock));
    } catch (error) {
      throw explainRepoError(error, paths.root);
    }
    for (const path of filesOfRepo(paths)) {
      // A link in the copy would lead the migration back to the real files.
      const options = { recursive: true, dereference: true };
      await cp(path, join(target, relative(paths.root, path)), options);
    }
  } finally {
    for (const unlock of unlocks) unlock();
  }
}
