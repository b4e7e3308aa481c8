import { randomBytes, scrypt } from "node:crypto";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import type { Logger, PrivateKey } from "@libp2p/interface";
import { keychain, type Keychain } from "@libp2p/keychain";
import { Key } from "interface-datastore";
import { UserError } from "../util/errors.js";
import { isObject } from "../util/json.js";
import { DurableDatastore } from "./datastore.js";

const MIN_PASSPHRASE_LENGTH = 20;
const SETTINGS = "settings";
/** Part of the repo format: stated here, so that a new default of the library changes nothing. */
const KEY_DERIVATION = { hash: "sha2-512", iterationCount: 10_000, keyLength: 64 };

interface KeychainSettings {
  salt: string;
  /** Derived from the passphrase, to tell a wrong passphrase from a damaged key. */
  check: string;
}

export class WrongPassphraseError extends UserError {}

export interface OpenKeychain {
  keychain: Keychain;
  /** Decrypts a key. Any failure is an error that names the file. */
  read(name: string): Promise<PrivateKey>;
  /** Unlike the keychain's own, these two also work on a key whose files are damaged. */
  names(): Promise<string[]>;
  remove(name: string): Promise<void>;
}

export function checkNewPassphrase(passphrase: string): void {
  if (passphrase.length >= MIN_PASSPHRASE_LENGTH) return;
  throw new UserError(
    `The passphrase is too short. Choose one of at least ${MIN_PASSPHRASE_LENGTH} characters.`,
  );
}

/** Makes an empty keychain in `folder`, with a salt of its own. */
export async function createKeychain(folder: string, passphrase: string): Promise<OpenKeychain> {
  checkNewPassphrase(passphrase);
  const datastore = new DurableDatastore(folder);
  const salt = randomBytes(24).toString("base64url");
  const settings: KeychainSettings = { salt, check: await checkValue(passphrase, salt) };
  await datastore.putJson(SETTINGS, settings);
  return unlock(datastore, passphrase, salt);
}

export async function openKeychain(folder: string, passphrase: string): Promise<OpenKeychain> {
  const datastore = new DurableDatastore(folder);
  const settings = await datastore.getJson(SETTINGS);
  if (!isObject(settings) || typeof settings.salt !== "string")
    throw unreadable(datastore, SETTINGS);
  if ((await checkValue(passphrase, settings.salt)) !== settings.check) {
    throw new WrongPassphraseError(
      `Wrong passphrase for the keys in ${folder}. Check TOOLDB_PASSPHRASE or TOOLDB_PASSPHRASE_FILE.`,
    );
  }
  return unlock(datastore, passphrase, settings.salt);
}

function unlock(datastore: DurableDatastore, pass: string, salt: string): OpenKeychain {
  const ignore = (): void => {};
  const silent = Object.assign(() => {}, { error: ignore, trace: ignore }) as unknown as Logger;
  // No name is special to the keychain itself: guarding the keys in use is the CLI's job.
  const chain = keychain({ pass, dek: { ...KEY_DERIVATION, salt }, selfKey: "" })({
    datastore,
    logger: { forComponent: () => silent },
  });
  return {
    keychain: chain,
    read: (name) =>
      chain.exportKey(name).catch(() => {
        throw unreadable(datastore, `pkcs8/${name}`);
      }),
    async names() {
      const files = await readdir(join(datastore.path, "pkcs8"));
      return files.flatMap((file) => /^([\w-]+)\.data$/.exec(file)?.[1] ?? []).sort();
    },
    async remove(name) {
      for (const part of ["pkcs8", "info"]) await datastore.delete(new Key(`${part}/${name}`));
    },
  };
}

async function checkValue(passphrase: string, salt: string): Promise<string> {
  const derive = promisify<string, string, number, Buffer>(scrypt);
  return (await derive(passphrase, `check:${salt}`, 16)).toString("hex");
}

function unreadable(datastore: DurableDatastore, name: string): UserError {
  const file = datastore.fileOf(new Key(name));
  return new UserError(`The key file ${file} is missing or damaged. Restore it from a backup.`);
}
