import { secp256k1 } from "@noble/curves/secp256k1.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { bytesToHex, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";

/** Finds the uncompressed public key behind a 64-byte signature. Throws if there is none. */
export type Recover = (signature: Uint8Array, recovery: number, digest: Uint8Array) => Uint8Array;

const portableRecover: Recover = (signature, recovery, digest) =>
  secp256k1.Signature.fromBytes(signature, "compact")
    .addRecoveryBit(recovery)
    .recoverPublicKey(digest)
    .toBytes(false);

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
    const digest = keccak_256(utf8ToBytes(`\x19Ethereum Signed Message:\n${hash.length}${hash}`));
    return recover(bytes.subarray(0, 64), recovery, digest);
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
