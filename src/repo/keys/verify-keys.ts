import { existsSync, readFileSync } from "node:fs";
import { Key } from "interface-datastore";
import { UserError } from "../../util/errors.js";
import { DurableDatastore } from "../datastore.js";
import { ACCOUNT_KEY, keysFolder, loadIdentity, PEER_KEY, resolvePassphrase } from "../identity.js";
import { openKeychain } from "../keychain.js";
import type { RepoPaths } from "../layout.js";

const NEEDED = ["settings", `pkcs8/${PEER_KEY}`, `pkcs8/${ACCOUNT_KEY}`];

/**
 * Rejects unless the repo has the keys that a node starts with. Resolves with whether there was a
 * passphrase, and so every key was decrypted too.
 */
export async function verifyKeys(paths: RepoPaths, given: string | undefined): Promise<boolean> {
  const folder = keysFolder(paths);
  for (const file of NEEDED.map((name) => new DurableDatastore(folder).fileOf(new Key(name)))) {
    if (existsSync(file) && readFileSync(file).length > 0) continue;
    throw new UserError(`The key file ${file} is missing or empty. Take it from another backup.`);
  }
  if (given === undefined && !existsSync(paths.passphrase)) return false;
  await loadIdentity(paths, given);
  const keys = await openKeychain(folder, resolvePassphrase(paths, given));
  for (const name of await keys.names()) await keys.read(name);
  return true;
}
