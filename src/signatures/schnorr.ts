// BIP-340 signatures, by libsecp256k1: the system's library if it has one, or else WebAssembly.
// Neither is loaded before it is needed.
import { randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import type * as Koffi from "koffi";
import type * as Wasm from "tiny-secp256k1";
import type { Signer } from "../record/sign.js";
import { BoundedCache } from "../util/bounded-cache.js";

export interface Schnorr {
  name: "native" | "WebAssembly";
  /** All three are hex, and of the right length. */
  verify(author: string, hash: string, signature: string): boolean;
}

const load = createRequire(import.meta.url);
const hex = (digits: string): Buffer => Buffer.from(digits, "hex");

/** Each version since 0.2 has the same calls for this, and the number of its file has grown. */
const LIBRARIES = [7, 6, 5, 2, 1].flatMap((version) => [
  `libsecp256k1.so.${version}`,
  `libsecp256k1.${version}.dylib`,
]);
const CONTEXT_NONE = 1;
/** Reading an author's key costs a tenth of a check. */
const CACHED_AUTHORS = 4096;

let chosen: Schnorr | undefined;

export function schnorr(): Schnorr {
  return (chosen ??= nativeSchnorr() ?? wasmSchnorr());
}

export function nativeSchnorr(): Schnorr | undefined {
  const library = systemLibrary();
  return library && bind(library);
}

export function systemLibrary(): ReturnType<typeof Koffi.load> | undefined {
  for (const file of LIBRARIES) {
    try {
      const library = (load("koffi") as typeof Koffi).load(file);
      library.func("void secp256k1_schnorrsig_verify()");
      return library;
    } catch {
      // It is not installed, or was built without Schnorr.
    }
  }
  return undefined;
}

export function wasmSchnorr(): Schnorr {
  const { verifySchnorr } = load("tiny-secp256k1") as typeof Wasm;
  return {
    name: "WebAssembly",
    verify(author, hash, signature) {
      try {
        return verifySchnorr(hex(hash), hex(author), hex(signature));
      } catch {
        // The key is not on the curve, or the signature is out of range.
        return false;
      }
    },
  };
}

/** Signs as the Nostr account of this secret key. Throws if it is none. */
export function schnorrSigner(secret: Uint8Array): Signer {
  const { signSchnorr, xOnlyPointFromScalar } = load("tiny-secp256k1") as typeof Wasm;
  return {
    address: Buffer.from(xOnlyPointFromScalar(secret)).toString("hex"),
    sign: (hash) => Buffer.from(signSchnorr(hex(hash), secret, randomBytes(32))).toString("hex"),
  };
}

function bind(library: ReturnType<typeof Koffi.load>): Schnorr {
  const parse = library.func("int secp256k1_xonly_pubkey_parse(void*, void*, const void*)");
  const verify = library.func(
    "int secp256k1_schnorrsig_verify(void*, const void*, const void*, size_t, const void*)",
  );
  const context: unknown = library.func("void* secp256k1_context_create(unsigned int)")(
    CONTEXT_NONE,
  );
  const keys = new BoundedCache<string, Buffer>(CACHED_AUTHORS);
  // The library reads these at their full length, whatever it was that we wrote into them.
  const [point, message, proof] = [Buffer.alloc(32), Buffer.alloc(32), Buffer.alloc(64)];
  const fill = (bytes: Buffer, digits: string): boolean =>
    bytes.write(digits, "hex") === bytes.length;
  return {
    name: "native",
    verify(author, hash, signature) {
      let key = keys.get(author);
      if (key === undefined) {
        key = Buffer.alloc(64);
        if (!fill(point, author) || parse(context, key, point) !== 1) return false;
        keys.set(author, key);
      }
      const whole = fill(message, hash) && fill(proof, signature);
      return whole && verify(context, proof, message, message.length, key) === 1;
    },
  };
}
