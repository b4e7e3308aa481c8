import type { Refusal } from "../protocol/results.js";
import { canonicalJson, isObject, type JsonObject } from "../util/json.js";
import { utf8Length } from "../util/native.js";
import { readBroadcast } from "./broadcast.js";
import { checkShape, type RecordLimits } from "./check.js";
import { toEntry, type Entry } from "./entry.js";
import { isFrozen } from "./namespace.js";
import { isBound, type SignedRecord } from "./record.js";
import { signRecord, type Signer } from "./sign.js";

/** All that differs between the forms of record. A repo holds records of one. */
export interface Dialect {
  readonly name: "classic" | "nostr";
  /** A record's time is a multiple of this. */
  readonly tickMs: number;
  /** Turns parsed JSON from anyone into an entry, if it has the shape and keeps to the limits. */
  read(input: unknown, limits: RecordLimits): Entry | Refusal;
  /** As `read`, for what is to be passed on and not stored. Nothing may pass as both. */
  readBroadcast(input: unknown, limits: RecordLimits): Entry | Refusal;
  /** What an unchecked input gives as its key, author and signature. */
  glance(input: unknown): JsonObject;
  /** The entry of a record as the store holds it. */
  parse(json: string): Entry;
  /** Its `record` alone, which needs no hash. */
  recordOf(json: string): SignedRecord;
  /** The JSON of that. */
  shown(json: string): string;
  /**
   * What the record competes for with the others of its key, and how many of its bytes each part
   * is. Undefined for a record that replaces all older ones.
   */
  partsOf(entry: Entry): Map<string, number> | undefined;
  /** A further name under which `Store.document` is to give the record. No key may have it. */
  listOf?(record: SignedRecord): string;
  /** Whether the signature leaves the key out, so that a placement must hold it there. */
  needsPlacement(record: SignedRecord): boolean;
  /** Whether the key belongs to whoever writes it first. */
  needsClaim(key: string): boolean;
  /** Makes what `read` takes, for a plain value. */
  sign(signer: Signer, write: Pick<SignedRecord, "k" | "v" | "t">, pow: number): Promise<unknown>;
}

export const CLASSIC: Dialect = {
  name: "classic",
  tickMs: 1,
  read: checkShape,
  readBroadcast,
  glance: (input) => (isObject(input) ? input : {}),
  parse: (json) => toEntry(JSON.parse(json) as SignedRecord),
  recordOf: (json) => JSON.parse(json) as SignedRecord,
  shown: (json) => json,
  partsOf({ record: { c, v } }) {
    if (c === null) return undefined;
    // The type itself is a part, so that its newest record stays even if that holds no change.
    const parts = new Map<string, number>([[c, 0]]);
    for (const change of v as unknown[]) {
      const content = canonicalJson(change);
      parts.set(c + content, utf8Length(content));
    }
    return parts;
  },
  needsPlacement: (record) => !isBound(record),
  needsClaim: isFrozen,
  sign: (signer, write, pow) => signRecord(signer, { ...write, c: null }, pow),
};
