// The value of `==name`: a private key under a password, in the forms that stock clients write.
import { hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";
import { sha256 } from "../util/native.js";
import { loadEthereum, toHex, type KeyPair } from "./account.js";
import type { Keystore } from "./ethereum-account.js";

/** What stock's ECDSA user adapter writes, and what we write. */
export interface SealedKeys {
  name: string;
  keys: string;
  iv: string;
}

/** Fixed by stock, for every account. */
const SALT = "t6sa@8d7!2ñs?=adjq2ng";
const ITERATIONS = 100_000;

export async function seal(name: string, pair: KeyPair, password: string): Promise<SealedKeys> {
  const iv = crypto.getRandomValues(new Uint8Array(12));
  const plain = utf8ToBytes(JSON.stringify(pair));
  const keys = await crypto.subtle.encrypt({ name: "AES-GCM", iv }, await aesKey(password), plain);
  // Stock reads each byte as a character, and takes the base64 of that text's UTF-8.
  const utf8 = utf8ToBytes(String.fromCharCode(...iv));
  return { name, keys: toHex(keys), iv: btoa(String.fromCharCode(...utf8)) };
}

/** The private key. Rejects if the password is wrong, or the value is no sealed account. */
export async function unseal(value: unknown, password: string): Promise<string> {
  const sealed = value as SealedKeys | Keystore;
  if ("crypto" in sealed) return (await loadEthereum()).openKeystore(sealed, password);
  return (await openPair(sealed, password)).priv;
}

/** The same account in the same form, under another password. */
export async function reseal(value: unknown, old: string, password: string): Promise<unknown> {
  const sealed = value as SealedKeys | Keystore;
  if ("crypto" in sealed) return (await loadEthereum()).resealKeystore(sealed, old, password);
  return seal(sealed.name, await openPair(sealed, old), password);
}

async function openPair(sealed: SealedKeys, password: string): Promise<KeyPair> {
  const decoder = new TextDecoder();
  const iv = charCodes(decoder.decode(charCodes(atob(sealed.iv))));
  const key = await aesKey(password);
  const plain = await crypto.subtle.decrypt({ name: "AES-GCM", iv }, key, hexToBytes(sealed.keys));
  return JSON.parse(decoder.decode(plain)) as KeyPair;
}

async function aesKey(password: string): Promise<CryptoKey> {
  const secret = utf8ToBytes(sha256(password));
  return crypto.subtle.deriveKey(
    { name: "PBKDF2", salt: utf8ToBytes(SALT), iterations: ITERATIONS, hash: "SHA-256" },
    await crypto.subtle.importKey("raw", secret, "PBKDF2", false, ["deriveKey"]),
    { name: "AES-GCM", length: 128 },
    false,
    ["encrypt", "decrypt"],
  );
}

function charCodes(text: string): Uint8Array<ArrayBuffer> {
  return Uint8Array.from(text, (char) => char.charCodeAt(0));
}
