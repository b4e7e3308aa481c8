// P-256 signatures, by the OpenSSL inside Node. Called directly, it takes a new author's key in a
// few µs. `node:crypto` spends more than a whole check on that, so it serves only where it must.
import { createPublicKey, hash as digest, verify, type KeyObject } from "node:crypto";
import { createRequire } from "node:module";
import type * as Koffi from "koffi";
import { p256Jwk } from "../record/account.js";
import { BoundedCache } from "../util/bounded-cache.js";

/** `author` is a P-256 address, `hash` the text that was signed, and `signature` hex of r ‖ s. */
export type VerifyP256 = (author: string, hash: string, signature: string) => boolean;

const NID_PRIME256V1 = 415;
const UNCOMPRESSED = 4;
const CACHED_AUTHORS = 4096;

/** Undefined without the optional koffi, or where Node does not export OpenSSL's functions. */
export function directP256(): VerifyP256 | undefined {
  try {
    return bind((createRequire(import.meta.url)("koffi") as typeof Koffi).load(null));
  } catch {
    return undefined;
  }
}

export function portableP256(): VerifyP256 {
  const keys = new BoundedCache<string, KeyObject>(CACHED_AUTHORS);
  return (author, hash, signature) => {
    try {
      let key = keys.get(author);
      if (!key) keys.set(author, (key = createPublicKey({ key: p256Jwk(author), format: "jwk" })));
      const proof = Buffer.from(signature, "hex");
      return verify("sha256", Buffer.from(hash), { key, dsaEncoding: "ieee-p1363" }, proof);
    } catch {
      // The address is not a point on the curve.
      return false;
    }
  };
}

function bind(openssl: ReturnType<typeof Koffi.load>): VerifyP256 {
  // It refuses a point that is not on the curve, which on P-256 is all that can be wrong with one.
  const setKey = openssl.func("int EC_KEY_oct2key(void*, const void*, size_t, void*)");
  const setNumber = openssl.func("void* BN_bin2bn(const void*, int, void*)");
  const check = openssl.func("int ECDSA_do_verify(const void*, int, void*, void*)");
  const clearErrors = openssl.func("void ERR_clear_error()");
  const create = (name: string): unknown => openssl.func(`void* ${name}()`)();

  const key: unknown = openssl.func("void* EC_KEY_new_by_curve_name(int)")(NID_PRIME256V1);
  const [scratch, proof, r, s] = ["BN_CTX_new", "ECDSA_SIG_new", "BN_new", "BN_new"].map(create);
  openssl.func("int ECDSA_SIG_set0(void*, void*, void*)")(proof, r, s);

  const [point, bytes] = [Buffer.alloc(65, UNCOMPRESSED), Buffer.alloc(32)];
  const fill = (digits: string): boolean => bytes.write(digits, "hex") === bytes.length;
  return (author, hash, signature) => {
    const { x, y } = p256Jwk(author);
    const valid =
      point.write(x, 1, "base64url") + point.write(y, 33, "base64url") === 64 &&
      setKey(key, point, point.length, scratch) === 1 &&
      signature.length === 128 &&
      fill(signature.slice(0, 64)) &&
      setNumber(bytes, bytes.length, r) !== null &&
      fill(signature.slice(64)) &&
      setNumber(bytes, bytes.length, s) !== null &&
      fill(digest("sha256", hash)) &&
      check(bytes, bytes.length, proof, key) === 1;
    // Node would take an error that is left in the thread's queue for one of its own.
    if (!valid) clearErrors();
    return valid;
  };
}
