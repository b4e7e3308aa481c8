import { keccak_256 } from "@noble/hashes/sha3.js";
import { bytesToHex, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";
import { recoverPublicKey } from "@noble/secp256k1";

/** Finds the uncompressed public key behind a 64-byte signature. Throws if there is none. */
export type Recover = (signature: Uint8Array, recovery: number, digest: Uint8Array) => Uint8Array;

// The same author's @noble/curves would add a sixth to the browser client.
const portableRecover: Recover = (signature, recovery, digest) =>
  recoverPublicKey(Uint8Array.of(recovery, ...signature), digest, {
    prehash: false,
    isCompressed: false,
  });

/** What an EIP-191 personal signature of `hash` signs. */
export function ethereumDigest(hash: string): Uint8Array {
  return keccak_256(utf8ToBytes(`\x19Ethereum Signed Message:\n${hash.length}${hash}`));
}

/** The public key that made an EIP-191 personal signature of `hash`, if any did. */
export function ethereumSigner(
  hash: string,
  signature: string,
  recover: Recover = portableRecover,
): Uint8Array | undefined {
  try {
    const bytes = hexToBytes(signature.slice(2));
    const v = bytes[64] ?? -1;
    const recovery = v >= 27 ? v - 27 : v;
    if (recovery !== 0 && recovery !== 1) return undefined;
    return recover(bytes.subarray(0, 64), recovery, ethereumDigest(hash));
  } catch {
    return undefined;
  }
}

/** The EIP-55 checksummed address of an uncompressed public key. */
export function ethereumAddress(publicKey: Uint8Array): string {
  const plain = bytesToHex(keccak_256(publicKey.subarray(1)).subarray(12));
  const checksum = bytesToHex(keccak_256(utf8ToBytes(plain)));
  const cased = plain.replace(/[a-f]/g, (digit, at: number) =>
    checksum.charAt(at) >= "8" ? digit.toUpperCase() : digit,
  );
  return `0x${cased}`;
}
