import { createPrivateKey, sign } from "node:crypto";
import { existsSync } from "node:fs";
import { generateKeyPair } from "@libp2p/crypto/keys";
import type { PrivateKey } from "@libp2p/interface";
import { readSecretFile } from "../config/secrets.js";
import type { Signer } from "../record/sign.js";
import { schnorrSigner } from "../signatures/schnorr.js";
import { UserError } from "../util/errors.js";
import { createKeychain, openKeychain } from "./keychain.js";
import type { RepoPaths } from "./layout.js";

/** The keychain's names for the libp2p identity and for the node's Tool Db account. */
export const PEER_KEY = "self";
export const ACCOUNT_KEY = "account";
/** Only a repo of the Nostr dialect needs this one. */
export const NOSTR_KEY = "nostr";

export interface Identity {
  peerKey: PrivateKey;
  account: Signer;
  /** What the node writes as: its account, or its Nostr key in a repo of that dialect. */
  author: Signer;
}

export async function createIdentity(
  folder: string,
  passphrase: string,
  peerKey?: PrivateKey,
  nostr = false,
): Promise<void> {
  const { keychain } = await createKeychain(folder, passphrase);
  await keychain.importKey(PEER_KEY, peerKey ?? (await generateKeyPair("Ed25519")));
  await keychain.importKey(ACCOUNT_KEY, await generateKeyPair("ECDSA", "P-256"));
  if (nostr) await keychain.importKey(NOSTR_KEY, await generateKeyPair("secp256k1"));
}

/** Where the keys are. A change that was killed between its two renames left them set aside. */
export function keysFolder({ keys, oldKeys }: RepoPaths): string {
  return !existsSync(keys) && existsSync(oldKeys) ? oldKeys : keys;
}

/** The given passphrase, or else the one that was generated into the repo. */
export function resolvePassphrase(paths: RepoPaths, given: string | undefined): string {
  if (given !== undefined) return given;
  if (existsSync(paths.passphrase)) return readSecretFile(paths.passphrase, "the passphrase file");
  throw new UserError(
    `The repo ${paths.root} needs its passphrase. Set TOOLDB_PASSPHRASE or TOOLDB_PASSPHRASE_FILE.`,
  );
}

/** Never writes: a key that cannot be read is an error, not a reason for a new one. */
export async function loadIdentity(paths: RepoPaths, given: string | undefined): Promise<Identity> {
  const keys = await openKeychain(keysFolder(paths), resolvePassphrase(paths, given));
  const [peerKey, accountKey] = await Promise.all([keys.read(PEER_KEY), keys.read(ACCOUNT_KEY)]);
  const account = toSigner(accountKey);
  const nostr = existsSync(paths.dialect) && schnorrSigner((await keys.read(NOSTR_KEY)).raw);
  return { peerKey, account, author: nostr || account };
}

export function toSigner(privateKey: PrivateKey): Signer {
  const { crv, x, y, d } = (privateKey as { jwk?: JsonWebKey }).jwk ?? {};
  if (crv !== "P-256") {
    throw new UserError(`The key "${ACCOUNT_KEY}" is not a P-256 key. Import or generate one.`);
  }
  const key = createPrivateKey({ key: { kty: "EC", crv, x, y, d }, format: "jwk" });
  return {
    address: `${x}${y}`,
    sign: (hash) =>
      sign("sha256", Buffer.from(hash), { key, dsaEncoding: "ieee-p1363" }).toString("hex"),
  };
}
