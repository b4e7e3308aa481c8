// The encryption keys that follow from an account's address, and from its private key.
import { hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";
import { ToolDbError } from "../client/errors.js";
import type { UserAccount } from "../client/user.js";
import { accountKind, p256Jwk } from "../record/account.js";

export interface Reader {
  /** The address. */
  kid: string;
  alg: "ECDH-ES+A256KW" | "A256KW";
  sealing: CryptoKey;
}

const ECDH = { name: "ECDH", namedCurve: "P-256" };
const HKDF = {
  name: "HKDF",
  hash: "SHA-256",
  salt: new Uint8Array(),
  info: utf8ToBytes("tooldb encryption"),
};

export async function publicKeyOf(address: string): Promise<Reader> {
  const kind = typeof address === "string" ? accountKind(address) : undefined;
  if (kind === "ethereum") {
    const reason = `${address} is an Ethereum address, which is a hash and not a public key`;
    throw new ToolDbError("Unsupported", `${reason}. Only its own account can seal for it.`);
  }
  // The import also refuses a point that is not on the curve.
  const sealing =
    kind &&
    (await crypto.subtle.importKey("jwk", p256Jwk(address), ECDH, true, []).catch(() => {}));
  if (sealing) return { kid: address, alg: "ECDH-ES+A256KW", sealing };
  throw new ToolDbError("InvalidData", `${JSON.stringify(address)} is not an account's address`);
}

export async function ownKeys(account: UserAccount): Promise<Reader & { opening: CryptoKey }> {
  const kid = account.getAddress() as string;
  const secret = hexToBytes((account.getPrivateKey() as string).replace(/^0x/, ""));
  if (accountKind(kid) === "p256") {
    const opening = await crypto.subtle.importKey("pkcs8", secret, ECDH, false, ["deriveBits"]);
    return { ...(await publicKeyOf(kid)), opening };
  }
  // JWE has no key agreement on Ethereum's curve, and none is needed to seal for oneself.
  const key = await crypto.subtle.deriveKey(
    HKDF,
    await crypto.subtle.importKey("raw", secret, "HKDF", false, ["deriveKey"]),
    { name: "AES-KW", length: 256 },
    false,
    ["wrapKey", "unwrapKey"],
  );
  return { kid, alg: "A256KW", sealing: key, opening: key };
}
