// Hashing and measuring text are on the path of every put, so use Node's versions where they exist.
import { sha256 as portableSha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js";

const runtime = globalThis.process as Partial<NodeJS.Process> | undefined;
const crypto = runtime?.getBuiltinModule?.("node:crypto");
const buffer = runtime?.getBuiltinModule?.("node:buffer");

/** The hex SHA-256 of the text's UTF-8 bytes. */
export const sha256: (text: string) => string = crypto
  ? (text) => crypto.hash("sha256", text)
  : (text) => bytesToHex(portableSha256(utf8ToBytes(text)));

export const utf8Length: (text: string) => number = buffer
  ? (text) => buffer.Buffer.byteLength(text)
  : (text) => utf8ToBytes(text).length;
