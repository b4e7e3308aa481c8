// Signature checks with Node's native code. Each thread that loads this has caches of its own.
import {
  createPublicKey,
  verify,
  type KeyObject,
  type VerifyJsonWebKeyInput,
  type VerifyKeyObjectInput,
} from "node:crypto";
import { createRequire } from "node:module";
import { accountKind, isNostrAddress, p256Jwk } from "../record/account.js";
import { ethereumAddress, ethereumSigner, type Recover } from "../record/ethereum.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { schnorr } from "./schnorr.js";

/** Importing an author's key costs more than a check, so recent authors' keys are kept. */
const CACHED_AUTHORS = 4096;
const p256Keys = new BoundedCache<string, KeyObject>(CACHED_AUTHORS);
/** A key is kept only once its author comes back: keeping and freeing it costs a third as much. */
const seenOnce = new BoundedCache<string, true>(CACHED_AUTHORS);
const ethereumKeys = new BoundedCache<string, Uint8Array>(CACHED_AUTHORS);

const dsaEncoding = "ieee-p1363" as const;

/** libsecp256k1, where the optional package has a binary for this machine. */
export const nativeRecover = loadNativeRecover();

/** Whether `signature` is `author`'s signature of `hash`, as its kind of account makes one. */
export function verifySignature(author: string, hash: string, signature: string): boolean {
  if (isNostrAddress(author)) return schnorr().verify(author, hash, signature);
  const key = p256Keys.get(author);
  if (key === undefined && accountKind(author) === "ethereum") {
    return verifyEthereum(author, hash, signature);
  }
  try {
    const options = key ? { key, dsaEncoding } : uncachedP256(author);
    return verify("sha256", Buffer.from(hash, "latin1"), options, Buffer.from(signature, "hex"));
  } catch {
    // The address is not a point on the curve.
    return false;
  }
}

/** `fields` holds the arguments of one `verifySignature` after another. */
export function verifyAll(fields: string[]): boolean[] {
  const results: boolean[] = [];
  for (let at = 0; at < fields.length; at += 3) {
    results.push(verifySignature(...(fields.slice(at, at + 3) as [string, string, string])));
  }
  return results;
}

function uncachedP256(author: string): VerifyKeyObjectInput | VerifyJsonWebKeyInput {
  const jwk = { key: p256Jwk(author), format: "jwk", dsaEncoding } as const;
  if (!seenOnce.get(author)) {
    seenOnce.set(author, true);
    return jwk;
  }
  const key = createPublicKey(jwk);
  p256Keys.set(author, key);
  return { key, dsaEncoding };
}

function verifyEthereum(author: string, hash: string, signature: string): boolean {
  const signer = ethereumSigner(hash, signature, nativeRecover);
  if (signer === undefined) return false;
  const known = ethereumKeys.get(author);
  if (known) return Buffer.compare(known, signer) === 0;
  if (ethereumAddress(signer) !== author) return false;
  ethereumKeys.set(author, signer);
  return true;
}

function loadNativeRecover(): Recover | undefined {
  try {
    const native = createRequire(import.meta.url)("secp256k1/bindings") as {
      ecdsaRecover(...args: [...Parameters<Recover>, compressed: boolean]): Uint8Array;
    };
    return (signature, recovery, digest) => native.ecdsaRecover(signature, recovery, digest, false);
  } catch {
    return undefined;
  }
}
