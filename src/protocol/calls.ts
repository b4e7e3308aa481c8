// A function call as client and node both see it: its messages, its values, and what is signed.
import { isObject } from "../util/json.js";
import { sha256 } from "../util/native.js";

/** The author, the count of its connection's signed calls, and the signature of `callHash`. */
export interface CallSignature {
  a: string;
  n: number;
  s: string;
}

/** The `code` and `data` of what a function threw. */
export interface CallError {
  code?: string | number;
  data?: unknown;
}

export interface FunctionReturn<R = unknown> {
  code: "OK" | "ERR" | "NOT_FOUND";
  return: R;
  error?: CallError;
}

/** A part of a stream: `return` lists its values. With `more`, the caller may ask for the next. */
export type StreamPage = FunctionReturn & { more?: true };

/** What a signed call signs. It ends in a brace, and a record's text in a digit: none is both. */
export function callHash(
  challenge: string,
  { a, n }: Omit<CallSignature, "s">,
  name: string,
  args: unknown,
): string {
  return sha256(JSON.stringify({ challenge, a, n, function: name, args }));
}

/** What JSON would turn into `{}`, or into an object of numbered members. */
const NOT_JSON = /^(Map|Set|Blob|File|Promise|DataView|ReadableStream|.*(Array|Buffer|Generator))$/;
const CHUNK_BYTES = 8192;

/** The value as JSON, with bytes written as DAG-JSON writes them. Throws for what would be lost. */
export function encodeValue(value: unknown): string | undefined {
  return JSON.stringify(value, function (this: Record<string, unknown>, name, member: unknown) {
    // A Buffer has been through its `toJSON` by now.
    const original = this[name];
    if (original instanceof Uint8Array) return { "/": { bytes: toBase64(original) } };
    const kind = (member as { [Symbol.toStringTag]?: string } | null)?.[Symbol.toStringTag];
    if (typeof member !== "object" || !kind || !NOT_JSON.test(kind)) return member;
    throw new TypeError(`a call carries JSON and Uint8Array, not ${kind}`);
  });
}

/** Turns the bytes in parsed JSON back into `Uint8Array`s, in place. */
export function decodeValue(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  const base64 = onlyMember(onlyMember(value, "/"), "bytes");
  if (typeof base64 === "string") return fromBase64(base64);
  const members = value as Record<string, unknown>;
  for (const name of Object.keys(members)) members[name] = decodeValue(members[name]);
  return value;
}

function onlyMember(value: unknown, name: string): unknown {
  return isObject(value) && name in value && Object.keys(value).length === 1 && value[name];
}

function toBase64(bytes: Uint8Array): string {
  let binary = "";
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    // Spreading the bytes is several times slower.
    binary += Reflect.apply(
      String.fromCharCode,
      null,
      bytes.subarray(at, at + CHUNK_BYTES),
    ) as string;
  }
  return btoa(binary).replace(/=/g, "");
}

function fromBase64(base64: string): Uint8Array {
  const binary = atob(base64);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}
