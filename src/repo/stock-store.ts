// Version 0 of a repo: the LevelDB of a stock server.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../util/errors.js";
import { lockFile } from "./lock.js";

/** The stock server's default `storageName`, a folder in its working directory. */
export const STOCK_FOLDER = "tooldb";

const LEVELDB_FILE = /^(CURRENT|LOCK|LOG|LOG\.old|MANIFEST-\d+|\d+\.(log|ldb|sst))$/;

export function findStockStore(root: string): string | undefined {
  return [root, join(root, STOCK_FOLDER)].find((folder) => existsSync(join(folder, "CURRENT")));
}

/** The names of a LevelDB's own files. */
export function stockFiles(folder: string): string[] {
  return readdirSync(folder).filter((name) => LEVELDB_FILE.test(name));
}

/** Takes LevelDB's lock without opening the store, which would rewrite its files. */
export function lockStockStore(folder: string): () => void {
  const file = join(folder, "LOCK");
  const unlock = existsSync(file) ? lockFile(file) : (): void => {};
  if (unlock) return unlock;
  throw new UserError(
    `The store in ${folder} is in use. Stop the stock server, and run this again.`,
  );
}
