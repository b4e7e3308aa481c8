// What the subcommands of `key` do.
import type { PrivateKey } from "@libp2p/interface";
import type { Flags } from "../../config/load.js";
import { explainRepoError } from "../../repo/errors.js";
import { ACCOUNT_KEY, keysFolder, NOSTR_KEY, PEER_KEY } from "../../repo/identity.js";
import { openKeychain, type OpenKeychain } from "../../repo/keychain.js";
import { changeKeys, changePassphrase } from "../../repo/keys/change.js";
import { FORMATS, type Content, type Forms, type KeyFormat } from "../../repo/keys/export.js";
import { checkKeyFits, describeKey, generateKey, type KeyType } from "../../repo/keys/kinds.js";
import type { RepoPaths } from "../../repo/layout.js";
import { readVersion, requireCurrent } from "../../repo/version.js";
import { UserError } from "../../util/errors.js";
import { locate } from "./locate.js";
import { newPassphrase, repoPassphrase } from "./passphrases.js";
import { readKey } from "./read-key.js";
import { say, sayJson, sayTable, warn } from "./terminal.js";

type KeyFlags = Flags & { force?: boolean; json?: boolean; type?: KeyType };

type ExportFlags = Flags & { format: KeyFormat; unencrypted?: boolean };

type Encoder = (key: PrivateKey) => Content | Promise<Content>;

interface Unlocked {
  paths: RepoPaths;
  passphrase: string;
  keys: OpenKeychain;
}

const IN_USE = new Map([
  [PEER_KEY, "the node's peer id"],
  [ACCOUNT_KEY, "the node's account"],
  [NOSTR_KEY, "the account of a Nostr node"],
]);

export async function list(flags: KeyFlags): Promise<void> {
  const { keys } = await unlock(flags);
  const rows = [];
  for (const name of await keys.names())
    rows.push({ name, ...describeKey(await keys.read(name), name) });
  if (flags.json) sayJson(rows);
  else sayTable(rows.map(({ name, type, id }) => [name, type, id]));
}

export async function generate(name: string, flags: KeyFlags): Promise<void> {
  const type =
    flags.type ?? (name === ACCOUNT_KEY ? "p256" : name === NOSTR_KEY ? "secp256k1" : "ed25519");
  await add(await unlock(flags), name, await generateKey(type), flags);
}

export async function importKey(name: string, file: string, flags: KeyFlags): Promise<void> {
  await add(await unlock(flags), name, await readKey(file), flags);
}

export async function exportKey(name: string, flags: ExportFlags): Promise<void> {
  const encode = encoder(flags);
  const { keys } = await unlock(flags);
  await requireKey(keys, name);
  const content = await encode(await keys.read(name));
  if (typeof content !== "string" && process.stdout.isTTY) {
    throw new UserError(`The format ${flags.format} is binary. Send it to a file or a pipe.`);
  }
  // Unlike other output, this may be about to become the only copy.
  await new Promise<void>((resolve, reject) => {
    process.stdout.on("error", ({ message }: Error) => {
      reject(new UserError(`The key was not written (${message}). Export it again.`));
    });
    process.stdout.write(content, (error) => error ?? resolve());
  });
}

export async function rename(name: string, newName: string, flags: KeyFlags): Promise<void> {
  const { paths, passphrase } = await unlock(flags);
  if (name === newName) throw new UserError("The two names are the same. Choose another.");
  await changeKeys(paths, passphrase, async (keys) => {
    await requireKey(keys, name);
    const key = await keys.read(name);
    await put(keys, newName, key, flags);
    await take(keys, name, flags);
  });
  say(`Renamed "${name}" to "${newName}".`);
  noteTaken(name);
  notePut(newName);
}

export async function remove(name: string, flags: KeyFlags): Promise<void> {
  const { paths, passphrase } = await unlock(flags);
  await changeKeys(paths, passphrase, async (keys) => {
    await requireKey(keys, name);
    await take(keys, name, flags);
  });
  say(`Removed "${name}".`);
  noteTaken(name);
}

export async function passwd(flags: KeyFlags): Promise<void> {
  const { paths, passphrase } = await unlock(flags);
  const next = await newPassphrase("TOOLDB_NEW_PASSPHRASE", "New passphrase");
  await changePassphrase(paths, passphrase, next);
  say("Changed the passphrase. The node needs it in TOOLDB_PASSPHRASE or TOOLDB_PASSPHRASE_FILE.");
}

function encoder({ format, unencrypted }: ExportFlags): Encoder {
  const forms: Forms = FORMATS[format];
  const bare = forms.public ?? (unencrypted && forms.unencrypted);
  if (bare) return bare;
  const { encrypted } = forms;
  if (encrypted && !unencrypted) {
    return async (key: PrivateKey) =>
      encrypted(key, await newPassphrase("TOOLDB_KEY_PASSPHRASE", "Passphrase for the export"));
  }
  throw new UserError(
    unencrypted
      ? `The format ${format} is always encrypted. Add --format pkcs8 or --format peer-id.`
      : `The format ${format} cannot be encrypted, so whoever reads the file has the key. Add --unencrypted to accept that.`,
  );
}

async function unlock(flags: Flags): Promise<Unlocked> {
  const { paths } = await locate(flags);
  try {
    requireCurrent(paths, readVersion(paths));
    const passphrase = await repoPassphrase(paths);
    return { paths, passphrase, keys: await openKeychain(keysFolder(paths), passphrase) };
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
}

async function add(repo: Unlocked, name: string, key: PrivateKey, flags: KeyFlags): Promise<void> {
  await changeKeys(repo.paths, repo.passphrase, (keys) => put(keys, name, key, flags));
  say(describeKey(key, name).id);
  notePut(name);
}

async function put(
  keys: OpenKeychain,
  name: string,
  key: PrivateKey,
  flags: KeyFlags,
): Promise<void> {
  checkKeyFits(name, key);
  if ((await keys.names()).includes(name)) {
    if (!flags.force) throw needsForce(name, "replace");
    await keys.remove(name);
  }
  await keys.keychain.importKey(name, key);
}

async function take(keys: OpenKeychain, name: string, { force }: KeyFlags): Promise<void> {
  if (IN_USE.has(name) && !force) throw needsForce(name, "do without");
  await keys.remove(name);
}

async function requireKey(keys: OpenKeychain, name: string): Promise<void> {
  if ((await keys.names()).includes(name)) return;
  throw new UserError(`There is no key ${JSON.stringify(name)}. See "tooldb-node key list".`);
}

function needsForce(name: string, verb: string): UserError {
  const state = IN_USE.has(name) ? `is ${IN_USE.get(name)}` : "exists";
  return new UserError(
    `The key "${name}" ${state}. Export it if you may need it again, and add --force to ${verb} it.`,
  );
}

function notePut(name: string): void {
  if (IN_USE.has(name)) warn(`This key is ${IN_USE.get(name)} from its next start.`);
}

function noteTaken(name: string): void {
  if (IN_USE.has(name)) warn(`The node will not start until you generate or import "${name}".`);
}
