// Keys that sign.
import { bytesToHex, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";
import type { Signer } from "../record/sign.js";
import { messageOf } from "../util/errors.js";
import { ToolDbError } from "./errors.js";

export const P256 = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

export interface Account extends Signer {
  /** In the form that `openAccount` takes. */
  readonly privateKey: string;
}

/** A P-256 key pair in hex, as stock keeps it: SPKI and PKCS #8. */
export interface KeyPair {
  pub: string;
  priv: string;
}

export function requireWebCrypto(): void {
  if (globalThis.crypto?.subtle) return;
  throw new ToolDbError(
    "Unsupported",
    "this page has no WebCrypto, which browsers give only to secure pages. Serve it over https, or from localhost.",
  );
}

export async function generateKeyPair(): Promise<KeyPair> {
  const { publicKey, privateKey } = await crypto.subtle.generateKey(P256, true, ["sign", "verify"]);
  return {
    pub: toHex(await crypto.subtle.exportKey("spki", publicKey)),
    priv: toHex(await crypto.subtle.exportKey("pkcs8", privateKey)),
  };
}

/** Takes a P-256 key as hex PKCS #8, or an Ethereum key as 64 hex digits after an optional `0x`. */
export async function openAccount(privateKey: string): Promise<Account> {
  try {
    const bytes = hexToBytes(privateKey.replace(/^0x/, ""));
    if (bytes.length === 32) return (await loadEthereum()).ethereumAccount(bytes);
    return await p256Account(bytes);
  } catch (error) {
    if (error instanceof ToolDbError) throw error;
    throw new ToolDbError(
      "InvalidData",
      "a private key is P-256 in hex PKCS #8, or an Ethereum key of 64 hex digits",
    );
  }
}

/** Only those who sign in with an Ethereum account download what it takes. */
export function loadEthereum(): Promise<typeof import("./ethereum-account.js")> {
  return import("./ethereum-account.js").catch((error) => {
    const cause = `the code for Ethereum accounts did not load (${messageOf(error)})`;
    throw new ToolDbError("Unsupported", `${cause}. Reload the page when it is online.`);
  });
}

export function p256Signer(address: string, key: CryptoKey): Signer {
  return {
    address,
    sign: async (hash) => toHex(await crypto.subtle.sign(P256, key, utf8ToBytes(hash))),
  };
}

export function toHex(buffer: ArrayBuffer): string {
  return bytesToHex(new Uint8Array(buffer));
}

async function p256Account(pkcs8: Uint8Array<ArrayBuffer>): Promise<Account> {
  const key = await crypto.subtle.importKey("pkcs8", pkcs8, P256, true, ["sign"]);
  const { x, y } = await crypto.subtle.exportKey("jwk", key);
  return { ...p256Signer(`${x}${y}`, key), privateKey: bytesToHex(pkcs8) };
}
