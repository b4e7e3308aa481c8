// Hashing and measuring text are on the path of every put, so use Node's versions where they exist.
import { sha256 as portableSha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";

const runtime = globalThis.process as Partial<NodeJS.Process> | undefined;
const crypto = runtime?.getBuiltinModule?.("node:crypto");
const buffer = runtime?.getBuiltinModule?.("node:buffer");

const NOT_ASCII = /[\u0080-\uffff]/;
const encoder = new TextEncoder();
const scratch = new Uint8Array(16 * 1024);

/** A text's UTF-8, good until the next call. In a browser, a new buffer costs more than a hash. */
export function briefUtf8(text: string): Uint8Array<ArrayBuffer> {
  if (text.length * 3 > scratch.length) return encoder.encode(text);
  return scratch.subarray(0, encoder.encodeInto(text, scratch).written);
}

/** The hex SHA-256 of the text's UTF-8 bytes. */
export const sha256: (text: string) => string = crypto
  ? (text) => crypto.hash("sha256", text)
  : (text) => bytesToHex(portableSha256(briefUtf8(text)));

export const utf8Length: (text: string) => number = buffer
  ? (text) => buffer.Buffer.byteLength(text)
  : (text) => (NOT_ASCII.test(text) ? briefUtf8(text) : text).length;
