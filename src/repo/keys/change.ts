// Every change to the keys is made in a new folder, which then takes the place of the old one. So a
// kill leaves all of the change or none of it, and one passphrase opens every key.
import { existsSync } from "node:fs";
import { readSecretFile } from "../../config/secrets.js";
import { UserError } from "../../util/errors.js";
import { explainRepoError } from "../errors.js";
import { copyDurably, handOver, removeAll, renameDurably, syncPath } from "../files.js";
import { keysFolder } from "../identity.js";
import { createKeychain, openKeychain, type OpenKeychain } from "../keychain.js";
import type { RepoPaths } from "../layout.js";
import { lockFile } from "../lock.js";

export function changeKeys(
  paths: RepoPaths,
  passphrase: string,
  change: (keys: OpenKeychain) => Promise<void>,
): Promise<void> {
  return replaceKeys(paths, { before: passphrase, after: passphrase }, async () => {
    await copyDurably(paths.keys, paths.nextKeys);
    await change(await openKeychain(paths.nextKeys, passphrase));
  });
}

export function changePassphrase(paths: RepoPaths, before: string, after: string): Promise<void> {
  return replaceKeys(paths, { before, after }, async (held) => {
    const { keychain } = await createKeychain(paths.nextKeys, after);
    for (const name of await held.names()) await keychain.importKey(name, await held.read(name));
  });
}

async function replaceKeys(
  paths: RepoPaths,
  { before, after }: { before: string; after: string },
  build: (held: OpenKeychain) => Promise<void>,
): Promise<void> {
  const { keys, nextKeys, oldKeys } = paths;
  let unlock: (() => void) | undefined;
  try {
    unlock = lockFile(paths.keysLock);
    if (!unlock) throw new UserError("Another command is changing the keys. Run this again.");
    await handOver(paths.keysLock, paths.version);
    if (keysFolder(paths) === oldKeys) await renameDurably(oldKeys, keys);
    const held = await openKeychain(keys, before);
    for (const leftover of [oldKeys, nextKeys]) await removeAll(leftover);

    await build(held);
    await handOver(nextKeys, paths.version);
    await renameDurably(keys, oldKeys);
    await renameDurably(nextKeys, keys);
    if (holdsAnother(paths.passphrase, after)) await removeAll(paths.passphrase);
    await removeAll(oldKeys);
    await syncPath(paths.root);
  } catch (error) {
    throw explainRepoError(error, paths.root);
  } finally {
    if (unlock) await removeAll(nextKeys).finally(unlock);
  }
}

function holdsAnother(file: string, passphrase: string): boolean {
  return existsSync(file) && readSecretFile(file, "the passphrase file") !== passphrase;
}
