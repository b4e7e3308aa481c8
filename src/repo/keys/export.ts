// Keys as other libp2p software, and OpenSSL, read them from a file.
import {
  createECDH,
  createPrivateKey,
  createPublicKey,
  type JsonWebKey,
  type KeyObject,
} from "node:crypto";
import { privateKeyToProtobuf, publicKeyToProtobuf } from "@libp2p/crypto/keys";
import type { PrivateKey } from "@libp2p/interface";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";
import { UserError } from "../../util/errors.js";
import { encryptKey } from "./key-file.js";

export type Content = string | Uint8Array;

/** The forms that a format has: the private key, encrypted or not, or the public key alone. */
export interface Forms {
  encrypted?: (key: PrivateKey, passphrase: string) => Content | Promise<Content>;
  unencrypted?: (key: PrivateKey) => Content;
  public?: (key: PrivateKey) => Content;
}

const PKCS8 = { type: "pkcs8", format: "pem" } as const;

export const FORMATS = {
  "libp2p-key": { encrypted: async (key, passphrase) => `${await encryptKey(key, passphrase)}\n` },
  pkcs8: {
    encrypted: (key, passphrase) =>
      toKeyObject(key).export({ ...PKCS8, cipher: "aes-256-cbc", passphrase }),
    unencrypted: (key) => toKeyObject(key).export(PKCS8),
  },
  "peer-id": { unencrypted: toPeerIdJson },
  "public-pem": { public: (key) => publicHalf(key).export({ type: "spki", format: "pem" }) },
  "public-jwk": { public: (key) => jsonText(publicHalf(key).export({ format: "jwk" })) },
  "public-protobuf": { public: (key) => publicKeyToProtobuf(key.publicKey) },
} satisfies Record<string, Forms>;

export type KeyFormat = keyof typeof FORMATS;

function toPeerIdJson(key: PrivateKey): string {
  if (key.type === "ECDSA") {
    throw new UserError("A p256 key is an account, and has no peer id. Use --format pkcs8.");
  }
  return jsonText({
    id: peerIdFromPrivateKey(key).toString(),
    privKey: Buffer.from(privateKeyToProtobuf(key)).toString("base64"),
    pubKey: Buffer.from(publicKeyToProtobuf(key.publicKey)).toString("base64"),
  });
}

function toKeyObject(key: PrivateKey): KeyObject {
  return createPrivateKey({ key: toJwk(key), format: "jwk" });
}

function publicHalf(key: PrivateKey): KeyObject {
  return createPublicKey(toKeyObject(key));
}

function toJwk(key: PrivateKey): JsonWebKey {
  if (key.type === "RSA" || key.type === "ECDSA") return { ...key.jwk };
  const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64url");
  const d = text(key.raw.subarray(0, 32));
  if (key.type === "Ed25519") return { kty: "OKP", crv: key.type, d, x: text(key.publicKey.raw) };
  // libp2p keeps the point compressed, and a JWK has both coordinates.
  const curve = createECDH(key.type);
  curve.setPrivateKey(key.raw);
  const point = curve.getPublicKey();
  return {
    kty: "EC",
    crv: key.type,
    d,
    x: text(point.subarray(1, 33)),
    y: text(point.subarray(33)),
  };
}

function jsonText(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
