// Private keys as other libp2p software, and OpenSSL, write them to a file.
import { createPrivateKey, randomBytes, type KeyObject } from "node:crypto";
import { AES_GCM } from "@libp2p/crypto/ciphers";
import {
  generateKeyPairFromSeed,
  privateKeyFromProtobuf,
  privateKeyFromRaw,
  privateKeyToProtobuf,
} from "@libp2p/crypto/keys";
import type { PrivateKey } from "@libp2p/interface";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";
import { base64 } from "multiformats/bases/base64";
import { decodeText } from "../../config/text-file.js";
import { UserError } from "../../util/errors.js";
import { isObject, parseJson } from "../../util/json.js";
import { readNostrSecret } from "./nostr-key.js";

type Ask = () => Promise<string>;

/** A protobuf key starts with the tag of its type, which no text does. */
const PROTOBUF_TAG = 0x08;

/** The encrypted `libp2p-key` format of js-libp2p. */
export async function encryptKey(key: PrivateKey, passphrase: string): Promise<string> {
  return base64.encode(await AES_GCM.create().encrypt(privateKeyToProtobuf(key), passphrase));
}

/** Reads a key in any known format. `ask` is called only if it is encrypted. */
export async function parseKey(bytes: Buffer, ask: Ask): Promise<PrivateKey> {
  try {
    const key = await decode(bytes, ask);
    // A damaged key can still parse, and would give a peer id that the node cannot prove.
    const message = randomBytes(32);
    if (await key.publicKey.verify(message, await key.sign(message))) return key;
  } catch (error) {
    if (error instanceof UserError) throw error;
  }
  throw new UserError(
    "The file holds no sound private key. Give a libp2p protobuf key, a libp2p-key or PEM export, a peer-id JSON file, or a Nostr key in hex or as nsec.",
  );
}

async function decode(bytes: Buffer, ask: Ask): Promise<PrivateKey> {
  if (bytes[0] === PROTOBUF_TAG) return privateKeyFromProtobuf(bytes);
  const text = decodeText(bytes)?.trim() ?? "";
  if (text.startsWith("{")) return fromPeerIdJson(parseJson(text));
  if (/-----BEGIN [A-Z ]*PRIVATE KEY-----/.test(text)) return fromPem(text, ask);

  const secret = readNostrSecret(text);
  if (secret) return privateKeyFromRaw(secret);

  const digits = text.replace(/\s/g, "");
  if (/^m[A-Za-z\d+/]{80,}=*$/.test(digits)) {
    const [sealed, passphrase] = [Buffer.from(digits.slice(1), "base64"), await ask()];
    const opened = AES_GCM.create().decrypt(sealed, passphrase);
    return privateKeyFromProtobuf(await opened.catch(cannotDecrypt));
  }
  return privateKeyFromProtobuf(Buffer.from(digits, digits.startsWith("08") ? "hex" : "base64"));
}

function fromPeerIdJson(json: unknown): PrivateKey {
  if (!isObject(json) || typeof json.privKey !== "string") {
    throw new UserError("The file is not the JSON of a peer id with its privKey. Export it again.");
  }
  const key = privateKeyFromProtobuf(Buffer.from(json.privKey, "base64"));
  const peerId = peerIdFromPrivateKey(key);
  const spellings: unknown[] = [undefined, peerId.toString(), peerId.toCID().toString()];
  if (spellings.includes(json.id)) return key;
  throw new UserError(
    `The file's id is ${JSON.stringify(json.id)}, but its key gives ${peerId.toString()}. Check the file, or take its id out to accept the new one.`,
  );
}

async function fromPem(pem: string, ask: Ask): Promise<PrivateKey> {
  const text = pem.replace(/^[ \t]+|[ \t]+$/gm, "");
  if (!text.includes("ENCRYPTED")) return fromKeyObject(createPrivateKey(text));
  const passphrase = await ask();
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: text, passphrase });
  } catch {
    cannotDecrypt();
  }
  return fromKeyObject(key);
}

function fromKeyObject(key: KeyObject): PrivateKey | Promise<PrivateKey> {
  const { kty, crv = kty, d = "" } = key.export({ format: "jwk" });
  switch (crv) {
    case "Ed25519":
      return generateKeyPairFromSeed("Ed25519", Buffer.from(d, "base64url"));
    case "secp256k1":
      return privateKeyFromRaw(Buffer.from(d, "base64url"));
    case "RSA":
      return privateKeyFromRaw(key.export({ type: "pkcs1", format: "der" }));
    case "P-256":
      return privateKeyFromRaw(key.export({ type: "sec1", format: "der" }));
    default:
      throw new UserError(
        `The key's type is ${crv}. Give an Ed25519, secp256k1, RSA or P-256 key.`,
      );
  }
}

function cannotDecrypt(): never {
  throw new UserError(
    "Cannot decrypt the key: the passphrase is wrong or the file is damaged. Check TOOLDB_KEY_PASSPHRASE or TOOLDB_KEY_PASSPHRASE_FILE.",
  );
}
