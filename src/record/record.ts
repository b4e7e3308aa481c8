import { sha256 } from "../util/native.js";

export const CRDT_TYPES = ["MAP", "LIST", "COUNTER"] as const;
export type CrdtType = (typeof CRDT_TYPES)[number];

/** One signed write. Stock Tool Db calls it `VerificationData`. */
export interface SignedRecord<T = unknown> {
  /** The key. */
  k: string;
  /** The author's address. */
  a: string;
  /** The nonce: an integer, or a key binding. */
  n: number | string;
  /** The author's time, in milliseconds. */
  t: number;
  /** The hash of `v`, `a`, `t` and `n`. */
  h: string;
  /** The author's signature of `h`. */
  s: string;
  /** The value. For a CRDT, a list of changes. */
  v: T;
  /** The CRDT type, or null for a plain value. */
  c: CrdtType | null;
  /** Set by the client where `v` rests on a node's word. Then nothing shows that `a` wrote it. */
  vouched?: true;
}

/** The text that `h` is the hash of, up to the nonce. An absent value reads `undefined`. */
export function hashedText(valueJson: string | undefined, author: string, time: number): string {
  return `${valueJson}${author}${time}`;
}

/** Whether a hash starts with `pow` zeros. */
export function hasWork(hash: string, pow: number): boolean {
  return hash.startsWith("0".repeat(pow));
}

/** Names the place where a record belongs: its key and CRDT type, which `h` alone leaves out. */
export function placeOf({ k, c }: Pick<SignedRecord, "k" | "c">): string {
  return sha256(JSON.stringify([k, c])).slice(0, 32);
}

/** A nonce that ties the record's signature to one place. */
export function boundNonce(place: string, counter: number | ""): string {
  return `k${place}:${counter}`;
}

export function isBound({ n }: SignedRecord): boolean {
  return typeof n === "string";
}
