import { randomBytes } from "node:crypto";
import { chmod, rm, writeFile } from "node:fs/promises";
import type { PrivateKey } from "@libp2p/interface";
import { LmdbStore, type LmdbOptions } from "../store/lmdb/lmdb-store.js";
import type { Store } from "../store/store.js";
import { openDatabase, requireOwnStore, type DatabaseConfig } from "./database/open.js";
import { DurableDatastore } from "./datastore.js";
import { readDialect, rememberDialect, type Purpose } from "./dialect.js";
import { explainRepoError } from "./errors.js";
import {
  discardUnfinished,
  makeFolder,
  removeAll,
  renameDurably,
  syncPath,
  writeDurably,
} from "./files.js";
import { createIdentity } from "./identity.js";
import { checkNewPassphrase } from "./keychain.js";
import { repoPaths, type RepoPaths } from "./layout.js";
import { lockRepo } from "./lock.js";
import { readVersion, REPO_VERSION, requireCurrent } from "./version.js";

export interface RepoOptions extends LmdbOptions {
  /** Make a repo if the folder is missing or empty. */
  create?: boolean;
  /** Without it, a new repo is a classic one, and an old one is taken as it is. */
  purpose?: Purpose;
  /** With a `store`, the records are there and not in the repo. */
  database?: DatabaseConfig;
  /** Protects a new repo's keys. Without one, a random one is put in the repo. */
  passphrase?: string | undefined;
  /** A new repo's libp2p identity, if it is not to be a fresh Ed25519 key. */
  peerKey?: PrivateKey | undefined;
}

/** A locked repo of the current version. */
export interface Repo {
  paths: RepoPaths;
  store: Store;
  datastore: DurableDatastore;
  close(): Promise<void>;
}

export async function openRepo(root: string, options: RepoOptions = {}): Promise<Repo> {
  const paths = repoPaths(root);
  let unlock: (() => void) | undefined;
  try {
    // Look before locking, so that a folder which is refused stays untouched.
    const found = readVersion(paths);
    if (found !== undefined || !options.create) requireCurrent(paths, found);
    else if (options.passphrase !== undefined) checkNewPassphrase(options.passphrase);

    await makeFolder(root);
    const release = (unlock = lockRepo(paths));
    if (readVersion(paths) === undefined) {
      await createRepo(paths, options).catch(async (error: unknown) => {
        await discardUnfinished(paths);
        throw error;
      });
    }
    requireCurrent(paths, readVersion(paths));

    const dialect = readDialect(paths, options.purpose);
    const store = await openStore(paths, { ...options, dialect });
    const close = (): Promise<void> => store.close().finally(release);
    return { paths, store, datastore: new DurableDatastore(paths.datastore), close };
  } catch (error) {
    unlock?.();
    throw explainRepoError(error, root);
  }
}

async function openStore(paths: RepoPaths, options: RepoOptions): Promise<Store> {
  if (options.database?.store) return openDatabase(paths, options.database, options);
  requireOwnStore(paths);
  return new LmdbStore(paths.records, "write", options);
}

/** Opens the records for reading, without the lock, so also beside a running node. */
export function readRepo(root: string): Store {
  const paths = repoPaths(root);
  try {
    requireCurrent(paths, readVersion(paths));
    requireOwnStore(paths);
    return new LmdbStore(paths.records, "read", { dialect: readDialect(paths) });
  } catch (error) {
    throw explainRepoError(error, root);
  }
}

async function createRepo(paths: RepoPaths, options: RepoOptions): Promise<void> {
  await writeFile(paths.creating, `${REPO_VERSION}\n`, { mode: 0o600, flush: true });
  await syncPath(paths.root);
  for (const leftover of [paths.keys, paths.records]) await removeAll(leftover);
  await rememberDialect(paths, options.purpose);
  await createKeys(paths, options);
  await createStore(paths);
  // One step, so that no finished repo ever carries the mark that lets its files be thrown away.
  await renameDurably(paths.creating, paths.version);
}

/** Makes the folder private and gives it an identity, whole or not at all, under the lock. */
export async function createKeys(
  paths: RepoPaths,
  { passphrase, peerKey, purpose }: RepoOptions,
): Promise<void> {
  // A mounted volume may belong to someone else. Each part inside is private in any case.
  await chmod(paths.root, 0o700).catch(() => {});
  await rm(paths.passphrase, { force: true });
  if (passphrase === undefined) {
    passphrase = randomBytes(32).toString("base64url");
    await writeDurably(paths.passphrase, `${passphrase}\n`);
  }
  await removeAll(paths.nextKeys);
  await createIdentity(paths.nextKeys, passphrase, peerKey, purpose?.dialect === "nostr");
  await renameDurably(paths.nextKeys, paths.keys);
}

async function createStore({ records }: RepoPaths): Promise<void> {
  await makeFolder(records);
  const store = new LmdbStore(records, "create");
  await store.touch().finally(() => store.close());
  await syncPath(records);
}
