import { join } from "node:path";
import { DIALECT_FILE } from "../config/dialect.js";

/** Where things are in a repo. No name collides with a LevelDB file, whatever the case. */
export interface RepoPaths {
  root: string;
  /** The format version as text. It is written last, so it marks a complete repo. */
  version: string;
  /** Exists while a repo is being made: what lies beside it may be thrown away. */
  creating: string;
  /** Exists while a backup is being written to this folder. */
  copying: string;
  lock: string;
  /** Names the dialect and the topic, unless the repo is a classic one. */
  dialect: string;
  /** The ids of the Nostr function requests that have just been run. */
  answered: string;
  /** The generated passphrase, if the operator gave none. */
  passphrase: string;
  /** The keychain's datastore. */
  keys: string;
  /** The keychain as a change will leave it, and as it was, while that change is made. */
  nextKeys: string;
  oldKeys: string;
  /** Held while the keys change. A running node has its keys in memory, and does not take it. */
  keysLock: string;
  /** The datastore of known peers and bans. */
  datastore: string;
  /** The LMDB folder. */
  records: string;
  /** A store that is being built to take the place of `records`. */
  nextRecords: string;
  /** What a migration could not adopt. */
  rejects: string;
  /** The work in progress of a migration. */
  scratch: string;
  control: string;
  /** The domain's certificates, and the accounts that ordered them. */
  acme: string;
  /** Says when and where the last backup was made. */
  lastBackup: string;
}

export function repoPaths(root: string): RepoPaths {
  return {
    root,
    version: join(root, "version"),
    creating: join(root, "creating"),
    copying: join(root, "copying"),
    lock: join(root, "repo.lock"),
    dialect: join(root, DIALECT_FILE),
    answered: join(root, "answered"),
    passphrase: join(root, "passphrase"),
    keys: join(root, "keys"),
    nextKeys: join(root, "keys.next"),
    oldKeys: join(root, "keys.old"),
    keysLock: join(root, "keys.lock"),
    datastore: join(root, "datastore"),
    records: join(root, "records"),
    nextRecords: join(root, "records.next"),
    rejects: join(root, "rejects.jsonl"),
    scratch: join(root, "migration.next"),
    control: join(root, "control.sock"),
    acme: join(root, "acme"),
    lastBackup: join(root, "last-backup"),
  };
}
