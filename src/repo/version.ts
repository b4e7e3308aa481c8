import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { UserError } from "../util/errors.js";
import type { RepoPaths } from "./layout.js";
import { findStockStore } from "./stock-store.js";

/** The format that this release reads and writes. */
export const REPO_VERSION = 2;

/** Whether the folder is missing, or holds nothing but what an empty volume or checkout does. */
export function isVacant({ root, lock }: RepoPaths): boolean {
  const harmless = [basename(lock), "lost+found", ".DS_Store", ".gitkeep", ".keep"];
  return !existsSync(root) || readdirSync(root).every((name) => harmless.includes(name));
}

/** A repo's version: 0 for a stock server's folder, undefined where a repo is yet to be made. */
export function readVersion(paths: RepoPaths): number | undefined {
  if (existsSync(paths.version)) {
    const text = readFileSync(paths.version, "utf8").trim();
    if (/^\d{1,9}$/.test(text)) return Number(text);
    throw new UserError(`${paths.version} holds no version number. Restore it from a backup.`);
  }
  if (findStockStore(paths.root)) return 0;
  if (existsSync(paths.copying)) {
    throw new UserError(`${paths.root} is an unfinished backup. Run the backup again.`);
  }
  if (existsSync(paths.creating)) return undefined;
  if (isVacant(paths)) return undefined;
  throw new UserError(
    existsSync(paths.keys)
      ? `${paths.version} is missing. Restore it from a backup.`
      : `${paths.root} holds other files and is not a repo. Choose an empty folder with --repo.`,
  );
}

export function requireCurrent(paths: RepoPaths, version: number | undefined): void {
  if (version !== REPO_VERSION) throw wrongVersion(paths, version);
  if ((unfinishedStep(paths) ?? version) === version) return;
  throw new UserError(
    `A migration of ${paths.root} was cut off. Run "tooldb-node migrate --repo ${paths.root}".`,
  );
}

/** The version that a step was making when it was killed. The store may have it already. */
export function unfinishedStep({ scratch }: RepoPaths): number | undefined {
  const file = join(scratch, "version");
  return existsSync(file) ? Number(readFileSync(file, "utf8")) : undefined;
}

export function wrongVersion({ root }: RepoPaths, version: number | undefined): UserError {
  if (version === undefined) {
    return new UserError(`There is no repo at ${root}. Check --repo, or run "tooldb-node init".`);
  }
  const remedy =
    version < REPO_VERSION
      ? `Run "tooldb-node migrate --repo ${root}", or start with --migrate.`
      : "Upgrade tooldb-node, or migrate the repo back with the release that wrote it.";
  return new UserError(
    `The repo ${root} has version ${version}, and this release needs version ${REPO_VERSION}. ${remedy}`,
  );
}
