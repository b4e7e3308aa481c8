// Signing as an Ethereum account, whose curve is not in WebCrypto. A node serves it apart.
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { scryptAsync } from "@noble/hashes/scrypt.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { bytesToHex, concatBytes, hexToBytes, randomBytes } from "@noble/hashes/utils.js";
import { ethereumAddress, ethereumDigest } from "../record/ethereum.js";
import type { Signer } from "../record/sign.js";
import { sha256 } from "../util/native.js";

/** What stock's web3 user adapter writes: version 3 of Ethereum's keystore, with scrypt. */
export interface Keystore {
  crypto: {
    ciphertext: string;
    cipherparams: { iv: string };
    kdfparams: { salt: string; n: number; r: number; p: number };
    mac: string;
  };
}

/** Anyone can write a keystore. This is the cost of the strongest that wallets make. */
const MAX_SCRYPT_COST = 2 ** 21;

export function ethereumAccount(secret: Uint8Array): Signer & { privateKey: string } {
  return {
    address: ethereumAddress(secp256k1.getPublicKey(secret, false)),
    privateKey: `0x${bytesToHex(secret)}`,
    sign(hash) {
      const digest = ethereumDigest(hash);
      const signed = secp256k1.sign(digest, secret, { prehash: false, format: "recovered" });
      // Ethereum puts the recovery bit last, and counts it from 27.
      return `0x${bytesToHex(signed.subarray(1))}${(27 + (signed[0] ?? 0)).toString(16)}`;
    },
  };
}

/** The private key. Rejects if the password is wrong. */
export async function openKeystore({ crypto: store }: Keystore, password: string): Promise<string> {
  const { mac, crypt } = await cipherOf(store, password);
  if (mac(store.ciphertext) !== store.mac)
    throw new Error("the keystore's checksum does not match");
  return crypt(store.ciphertext);
}

export async function resealKeystore(
  keystore: Keystore,
  old: string,
  password: string,
): Promise<Keystore> {
  const secret = await openKeystore(keystore, old);
  const store = structuredClone(keystore.crypto);
  store.kdfparams.salt = bytesToHex(randomBytes(32));
  store.cipherparams.iv = bytesToHex(randomBytes(16));
  const { mac, crypt } = await cipherOf(store, password);
  const ciphertext = await crypt(secret);
  return { ...keystore, crypto: { ...store, ciphertext, mac: mac(ciphertext) } };
}

/** Both work on hex. In counter mode, encrypting and decrypting are one. */
async function cipherOf(
  { kdfparams: { salt, n: N, r, p }, cipherparams }: Keystore["crypto"],
  password: string,
): Promise<{ mac: (hex: string) => string; crypt: (hex: string) => Promise<string> }> {
  if (N * r * p > MAX_SCRYPT_COST) throw new RangeError("the keystore asks for too much work");
  const derived = await scryptAsync(sha256(password), hexToBytes(salt), { N, r, p, dkLen: 32 });
  const cipher = { name: "AES-CTR", counter: hexToBytes(cipherparams.iv), length: 128 };
  const key = await crypto.subtle.importKey("raw", derived.slice(0, 16), cipher, false, [
    "encrypt",
  ]);
  return {
    mac: (hex) => bytesToHex(keccak_256(concatBytes(derived.subarray(16), hexToBytes(hex)))),
    crypt: async (hex) =>
      bytesToHex(new Uint8Array(await crypto.subtle.encrypt(cipher, key, hexToBytes(hex)))),
  };
}
