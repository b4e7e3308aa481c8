import { weierstrass } from "@noble/curves/abstract/weierstrass.js";
import { bytesToNumberBE } from "@noble/curves/utils.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { bytesToHex, hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";

/** Finds the uncompressed public key behind a 64-byte signature. Throws if there is none. */
export type Recover = (signature: Uint8Array, recovery: number, digest: Uint8Array) => Uint8Array;

// The bare curve, from SEC 2. The library's whole ECDSA would add a sixth to the browser client.
const Point = weierstrass({
  p: 0xfffffffffffffffffffffffffffffffffffffffffffffffffffffffefffffc2fn,
  n: 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n,
  h: 1n,
  a: 0n,
  b: 7n,
  Gx: 0x79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798n,
  Gy: 0x483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8n,
});

/** The key is (s·R − digest·G) / r, where R is the point whose x is r. */
const portableRecover: Recover = (signature, recovery, digest) => {
  const { Fn, BASE } = Point;
  const x = signature.subarray(0, 32);
  const [r, s] = [bytesToNumberBE(x), bytesToNumberBE(signature.subarray(32))];
  if (!Fn.isValidNot0(r) || !Fn.isValidNot0(s)) throw new RangeError("r or s is out of range");
  const R = Point.fromBytes(Uint8Array.of(2 + recovery, ...x));
  const key = BASE.mulAddUnsafe(Fn.div(Fn.neg(bytesToNumberBE(digest)), r), R, Fn.div(s, r));
  return key.toBytes(false);
};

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
