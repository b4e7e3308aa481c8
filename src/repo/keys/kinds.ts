// The types of key, and which of them may have which name.
import { generateKeyPair } from "@libp2p/crypto/keys";
import type { PrivateKey } from "@libp2p/interface";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";
import { UserError } from "../../util/errors.js";
import { ACCOUNT_KEY, NOSTR_KEY, PEER_KEY, toSigner } from "../identity.js";

export type KeyType = "ed25519" | "secp256k1" | "rsa" | "p256";

const RSA_BITS = 3072;
/** A name is a file's name: the same on every system, and none that Windows keeps for a device. */
const NAME = /^(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z\d][a-z\d_-]{0,63}$/;

export function generateKey(type: KeyType): Promise<PrivateKey> {
  if (type === "p256") return generateKeyPair("ECDSA", "P-256");
  if (type === "rsa") return generateKeyPair("RSA", RSA_BITS);
  return generateKeyPair(type === "ed25519" ? "Ed25519" : type);
}

/** A key's type, and what others know it by: an account's address, or a peer id. */
export function describeKey(key: PrivateKey, name?: string): { type: KeyType; id: string } {
  if (name === NOSTR_KEY && key.type === "secp256k1") {
    return { type: key.type, id: Buffer.from(key.publicKey.raw).toString("hex", 1) };
  }
  if (key.type === "ECDSA") return { type: "p256", id: toSigner(key).address };
  return { type: key.type.toLowerCase() as KeyType, id: peerIdFromPrivateKey(key).toString() };
}

function checkKeyName(name: string): void {
  if (NAME.test(name)) return;
  throw new UserError(
    `A key cannot be called ${JSON.stringify(name)}. Choose a name of up to 64 lower-case letters, digits, - and _.`,
  );
}

/** Refuses a key that the node could not use under this name. */
export function checkKeyFits(name: string, key: PrivateKey): void {
  checkKeyName(name);
  if (key.type === "ECDSA" && key.jwk.crv !== "P-256") {
    throw new UserError(`The key's curve is ${key.jwk.crv}. Of the NIST curves, use P-256.`);
  }
  if (name === ACCOUNT_KEY && key.type !== "ECDSA") {
    throw new UserError(`The key "${name}" signs records, so its type must be p256.`);
  }
  if (name === NOSTR_KEY && key.type !== "secp256k1") {
    throw new UserError(`The key "${name}" signs events, so its type must be secp256k1.`);
  }
  if (name === PEER_KEY && key.type === "ECDSA") {
    throw new UserError(
      `The key "${name}" is the peer id, so it must be ed25519, secp256k1 or rsa.`,
    );
  }
}
