import { randomBytes } from "node:crypto";
import { chmod, rm } from "node:fs/promises";
import { Store } from "../store/store.js";
import { DurableDatastore } from "./datastore.js";
import { explainRepoError } from "./errors.js";
import { makeFolder, syncPath, writeDurably } from "./files.js";
import { createIdentity } from "./identity.js";
import { checkNewPassphrase } from "./keychain.js";
import { repoPaths, type RepoPaths } from "./layout.js";
import { lockRepo } from "./lock.js";
import { readVersion, REPO_VERSION, requireCurrent } from "./version.js";

export interface RepoOptions {
  /** Make a repo if the folder is missing or empty. */
  create?: boolean;
  /** Protects a new repo's keys. Without one, a random one is put in the repo. */
  passphrase?: string | undefined;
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
    if (readVersion(paths) === undefined) await createRepo(paths, options.passphrase);
    requireCurrent(paths, readVersion(paths));

    const store = new Store(paths.records, "write");
    const close = (): Promise<void> => store.close().finally(release);
    return { paths, store, datastore: new DurableDatastore(paths.datastore), close };
  } catch (error) {
    unlock?.();
    throw explainRepoError(error, root);
  }
}

/** Opens the records for reading, without the lock, so also beside a running node. */
export function readRepo(root: string): Store {
  const paths = repoPaths(root);
  try {
    requireCurrent(paths, readVersion(paths));
    return new Store(paths.records, "read");
  } catch (error) {
    throw explainRepoError(error, root);
  }
}

async function createRepo(paths: RepoPaths, passphrase: string | undefined): Promise<void> {
  await writeDurably(paths.creating, "");
  for (const leftover of [paths.passphrase, paths.keys, paths.records]) {
    await rm(leftover, { recursive: true, force: true });
  }
  await createKeys(paths, passphrase);
  await createStore(paths).then((store) => store.close());
  await writeDurably(paths.version, `${REPO_VERSION}\n`);
  await rm(paths.creating);
}

/** Makes the folder private and gives it an identity. The caller holds the lock. */
export async function createKeys(paths: RepoPaths, passphrase: string | undefined): Promise<void> {
  // A mounted volume may belong to someone else. Each part inside is private in any case.
  await chmod(paths.root, 0o700).catch(() => {});
  if (passphrase === undefined) {
    passphrase = randomBytes(32).toString("base64url");
    await writeDurably(paths.passphrase, `${passphrase}\n`);
  }
  await createIdentity(paths, passphrase);
}

/** Makes an empty store. The caller holds the lock. */
export async function createStore({ records }: Pick<RepoPaths, "records">): Promise<Store> {
  await makeFolder(records);
  const store = new Store(records, "create");
  await store.touch();
  await syncPath(records);
  return store;
}
