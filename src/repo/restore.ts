// Puts a backup in a repo's place. All of it happens inside the repo's folder, which may be a volume
// of its own, and under its lock.
import { existsSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { UserError } from "../util/errors.js";
import { explainRepoError } from "./errors.js";
import { makeFolder, removeAll, renameDurably } from "./files.js";
import { repoPaths, type RepoPaths } from "./layout.js";
import { lockFile } from "./lock.js";
import { isVacant } from "./version.js";

const STAGE = "restore.next";
const ASIDE = "replaced-";

/**
 * `stage` fills a folder with the repo to be, and rejects if that is not sound. Resolves with the
 * folder that the old repo went to, if there was one.
 */
export async function restoreRepo(
  paths: RepoPaths,
  stage: (staged: RepoPaths) => Promise<void>,
): Promise<string | undefined> {
  const staged = repoPaths(join(paths.root, STAGE));
  let unlock: (() => void) | undefined;
  try {
    // A repo that needs restoring may lack any of its parts.
    const signs = [paths.version, paths.keys, paths.records, paths.lock];
    if (!isVacant(paths) && !signs.some((path) => existsSync(path))) {
      throw new UserError(`${paths.root} holds other files and is not a repo. Check --repo.`);
    }
    await makeFolder(paths.root);
    unlock = lockFile(paths.lock);
    if (!unlock) {
      throw new UserError(`A node or a command is running on ${paths.root}. Stop it first.`);
    }
    await removeAll(staged.root);
    await stage(staged);
    return await swap(paths, staged);
  } catch (error) {
    throw explainRepoError(error, paths.root);
  } finally {
    if (unlock) await removeAll(staged.root).finally(unlock);
  }
}

/** The version leaves first and comes last, so a node never starts on a mix of the two. */
async function swap(paths: RepoPaths, staged: RepoPaths): Promise<string | undefined> {
  const version = basename(paths.version);
  const stays = [staged.root, "lost+found", paths.lock, paths.acme, paths.lastBackup].map((path) =>
    basename(path),
  );
  const partsOf = ({ root }: RepoPaths): string[] =>
    readdirSync(root)
      .filter((name) => !stays.includes(name) && !name.startsWith(ASIDE))
      .sort((a, b) => Number(b === version) - Number(a === version));
  const move = async (names: string[], from: string, to: string): Promise<void> => {
    for (const name of names) await renameDurably(join(from, name), join(to, name));
  };

  const old = partsOf(paths);
  const aside = join(paths.root, ASIDE + new Date().toISOString().replace(/[:Z]/g, ""));
  if (old.length > 0) await makeFolder(aside);
  await move(old, paths.root, aside);
  await move(partsOf(staged).reverse(), staged.root, paths.root);
  return old.length > 0 ? aside : undefined;
}
