// Signature checks with native code. Each thread that loads this has caches of its own.
import { createRequire } from "node:module";
import { accountKind, isNostrAddress } from "../record/account.js";
import { ethereumAddress, ethereumSigner, type Recover } from "../record/ethereum.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { directP256, portableP256, type VerifyP256 } from "./p256.js";
import { schnorr } from "./schnorr.js";

/** Hashing a key into its address costs a good part of a check, so recent authors' keys are kept. */
const CACHED_AUTHORS = 4096;
const ethereumKeys = new BoundedCache<string, Uint8Array>(CACHED_AUTHORS);

let verifyP256: VerifyP256 | undefined;

/** libsecp256k1, where the optional package has a binary for this machine. */
export const nativeRecover = loadNativeRecover();

/** Whether `signature` is `author`'s signature of `hash`, as its kind of account makes one. */
export function verifySignature(author: string, hash: string, signature: string): boolean {
  if (isNostrAddress(author)) return schnorr().verify(author, hash, signature);
  const kind = accountKind(author);
  if (kind === "ethereum") return verifyEthereum(author, hash, signature);
  verifyP256 ??= directP256() ?? portableP256();
  return kind === "p256" && verifyP256(author, hash, signature);
}

/** `fields` holds the arguments of one `verifySignature` after another. */
export function verifyAll(fields: string[]): boolean[] {
  const results: boolean[] = [];
  for (let at = 0; at < fields.length; at += 3) {
    results.push(verifySignature(...(fields.slice(at, at + 3) as [string, string, string])));
  }
  return results;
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
