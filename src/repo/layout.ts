import { join } from "node:path";

/** Where things are in a repo. No name collides with a LevelDB file, whatever the case. */
export interface RepoPaths {
  root: string;
  /** The format version as text. It is written last, so it marks a complete repo. */
  version: string;
  /** Exists while a repo is being made: what lies beside it may be thrown away. */
  creating: string;
  lock: string;
  /** The generated passphrase, if the operator gave none. */
  passphrase: string;
  /** The keychain's datastore. */
  keys: string;
  /** The datastore of known peers and bans. */
  datastore: string;
  /** The LMDB folder. */
  records: string;
  control: string;
}

export function repoPaths(root: string): RepoPaths {
  return {
    root,
    version: join(root, "version"),
    creating: join(root, "creating"),
    lock: join(root, "repo.lock"),
    passphrase: join(root, "passphrase"),
    keys: join(root, "keys"),
    datastore: join(root, "datastore"),
    records: join(root, "records"),
    control: join(root, "control.sock"),
  };
}
