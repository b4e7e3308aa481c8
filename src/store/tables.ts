// The LMDB tables of repo version 1. A change to a layout needs a migration.
import type { Database, RootDatabase } from "lmdb";
import type { Version } from "../record/merge.js";
import type { Claim } from "../record/namespace.js";
import { CRDT_TYPES } from "../record/record.js";

/** One record of a key, and where to find it. */
export interface Head extends Version {
  /** Its position in the order in which this node stored records, from 1. */
  seq: number;
}

/** The count of the items in a range, and the sum of their ids modulo 2^256. */
export interface Summary {
  count: number;
  sum: bigint;
}

/** Records of one key, prefix or author that are not newer than `until` are gone for good. */
export interface Removal {
  scope: "key" | "prefix" | "author";
  name: string;
  until: number;
}

export interface Totals {
  /** The last position given out. */
  seq: number;
  /** The size of all records' JSON. */
  bytes: number;
  /** The rows of the replay guard. */
  signatures: number;
}

/** One run of the store, and the last position before it. */
export interface Epoch {
  id: string;
  start: number;
}

/** Integers are big-endian, so that keys sort by number. Text is UTF-8. */
export interface Tables {
  /** seq (6 bytes) → the record's JSON. New rows go at the end, which keeps pages full. */
  records: Database<string, Buffer>;
  /** key → its heads, oldest first, each seq (6) ‖ t (6) ‖ id (32) ‖ CRDT type (1). */
  keys: Database<Buffer, Buffer>;
  /** t (6) ‖ id (32) → seq (6). These keys are the items that nodes reconcile. */
  items: Database<Buffer, Buffer>;
  /** n (1) ‖ the first n bytes of an item → count (6) ‖ sum (32), for each n of `SUM_LEVELS`. */
  sums: Database<Buffer, Buffer>;
  /** t (6) ‖ signature id (16) → place (16). The replay guard; a row outlives its record. */
  signatures: Database<Buffer, Buffer>;
  /** frozen key → its owner's claim, as JSON. A row outlives the key's records. */
  owners: Database<Claim, Buffer>;
  /** author → the size of that author's records (6). */
  usage: Database<Buffer, Buffer>;
  /** scope ‖ ":" ‖ name → the removal, as JSON. */
  removals: Database<Removal, Buffer>;
  /** "totals" → `Totals`; "epochs" → the latest `Epoch`s, oldest first. Both JSON. */
  meta: Database<unknown, Buffer>;
}

export function openTables(root: RootDatabase): Tables {
  const table = <V>(
    name: keyof Tables,
    encoding: "binary" | "string" | "json",
  ): Database<V, Buffer> => root.openDB<V, Buffer>(name, { keyEncoding: "binary", encoding });
  return {
    records: table("records", "string"),
    keys: table("keys", "binary"),
    items: table("items", "binary"),
    sums: table("sums", "binary"),
    signatures: table("signatures", "binary"),
    owners: table("owners", "json"),
    usage: table("usage", "binary"),
    removals: table("removals", "json"),
    meta: table("meta", "json"),
  };
}

/** LMDB keeps this number. `getCount` would walk the table. */
export function rowCount(table: Database<unknown, Buffer>): number {
  return (table.getStats() as { entryCount: number }).entryCount;
}

export const TOTALS_KEY = Buffer.from("totals");
export const EPOCHS_KEY = Buffer.from("epochs");

/** Everything, then spans of 50 days, 4.7 hours, 66 seconds and 256 milliseconds. */
export const SUM_LEVELS = [0, 2, 3, 4, 5];

/** What a row of the replay guard counts for against the cap on the store. */
export const SIGNATURE_BYTES = 38;

const HEAD_BYTES = 45;
const TYPES = [null, ...CRDT_TYPES];

export function encodeInteger(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(6);
  bytes.writeUIntBE(value, 0, 6);
  return bytes;
}

export function decodeInteger(bytes: Buffer): number {
  return bytes.readUIntBE(0, 6);
}

/** A time, then an id in hex: the key of an item or of a signature. */
export function encodeTimed(t: number, id: string): Buffer {
  const bytes = Buffer.allocUnsafe(6 + id.length / 2);
  bytes.writeUIntBE(t, 0, 6);
  bytes.write(id, 6, "hex");
  return bytes;
}

export function encodeHeads(heads: readonly Head[]): Buffer {
  const bytes = Buffer.allocUnsafe(heads.length * HEAD_BYTES);
  heads.forEach(({ seq, t, id, c }, index) => {
    const at = index * HEAD_BYTES;
    bytes.writeUIntBE(seq, at, 6);
    bytes.writeUIntBE(t, at + 6, 6);
    bytes.write(id, at + 12, "hex");
    bytes[at + 44] = TYPES.indexOf(c);
  });
  return bytes;
}

export function decodeHeads(bytes: Buffer): Head[] {
  const heads: Head[] = [];
  for (let at = 0; at < bytes.length; at += HEAD_BYTES) {
    heads.push({
      seq: bytes.readUIntBE(at, 6),
      t: bytes.readUIntBE(at + 6, 6),
      id: bytes.toString("hex", at + 12, at + 44),
      c: TYPES[bytes.readUInt8(at + 44)] ?? null,
    });
  }
  return heads;
}

export function encodeSummary({ count, sum }: Summary): Buffer {
  return encodeTimed(count, BigInt.asUintN(256, sum).toString(16).padStart(64, "0"));
}

export function decodeSummary(bytes: Buffer): Summary {
  return { count: decodeInteger(bytes), sum: BigInt(`0x${bytes.toString("hex", 6, 38)}`) };
}
