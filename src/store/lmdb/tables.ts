// The LMDB tables of repo version 2. A change to a layout needs a migration.
import type { Database, RootDatabase } from "lmdb";
import { timeOf, type Claim, type Removal } from "../../record/facts.js";
import { CRDT_TYPES } from "../../record/record.js";
import type { Head, Holding, Rows, Table } from "../../record/state.js";
import type { Summary } from "../summaries.js";

/**
 * Integers are big-endian and have 6 bytes, so that keys sort by number. Text is UTF-8. A head is
 * seq ‖ t ‖ id (32) ‖ CRDT type, plus 128 if it is vouched (1). An item has 38 bytes.
 */
export interface Tables {
  /** seq → the record's JSON. New rows go at the end, which keeps pages full. */
  records: Database<string, Buffer>;
  /** key → newest head [‖ revised [‖ records ‖ bytes ‖ size]]. Without `revised`, that is its t. */
  keys: Database<Buffer, Buffer>;
  /** document id (16) ‖ item → head ‖ parts ‖ size. */
  members: Database<Buffer, Buffer>;
  /** document id (16) ‖ hash of a part (16) → its owner's item. */
  parts: Database<Buffer, Buffer>;
  /** item → a record's seq, or the name of a claim or removal. `signatures` gives the others. */
  items: Database<Buffer, Buffer>;
  /** n (1) ‖ the first n bytes of an item → count ‖ sum (32), for each length of `SUM_DIGITS`. */
  sums: Database<Buffer, Buffer>;
  /** t ‖ signature id (16) → place (16) [‖ seen]. The placements. Without `seen`, that is t. */
  signatures: Database<Buffer, Buffer>;
  /** frozen key → its claim, as JSON. */
  owners: Database<Buffer, Buffer>;
  /** author → the size of that author's records. */
  usage: Database<Buffer, Buffer>;
  /** `removalName` → the removal, as JSON. */
  removals: Database<Buffer, Buffer>;
  /** "totals" → `Totals`; "epochs" → the latest `Epoch`s, oldest first. Both JSON. */
  meta: Database<unknown, Buffer>;
}

export function openTables(root: RootDatabase): Tables {
  const table = <V>(name: keyof Tables, encoding = "binary"): Database<V, Buffer> =>
    root.openDB<V, Buffer>(name, { keyEncoding: "binary", encoding: encoding as "binary" });
  return {
    records: table("records", "string"),
    keys: table("keys"),
    members: table("members"),
    parts: table("parts"),
    items: table("items"),
    sums: table("sums"),
    signatures: table("signatures"),
    owners: table("owners"),
    usage: table("usage"),
    removals: table("removals"),
    meta: table("meta", "json"),
  };
}

/** LMDB keeps this number. `getCount` would walk the table. */
export function rowCount(table: Database<unknown, Buffer>): number {
  return (table.getStats() as { entryCount: number }).entryCount;
}

export const TOTALS_KEY = Buffer.from("totals");
export const EPOCHS_KEY = Buffer.from("epochs");

export interface Codec<V> {
  table: Exclude<keyof Tables, "records" | "meta">;
  /** How the row's name becomes its key. */
  name: "utf8" | "hex";
  encode(value: V): Buffer;
  /** `bytes` may be LMDB's own buffer, of which only the first `length` count. */
  decode(bytes: Buffer, name: string): V;
}

const HEAD_BYTES = 45;
const TYPES = [null, ...CRDT_TYPES];
const VOUCHED = 128;

const json = <V>(table: Codec<V>["table"]): Codec<V> => ({
  table,
  name: "utf8",
  encode: (value) => Buffer.from(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(bytes.toString("utf8", 0, bytes.length)) as V,
});

export const CODECS: { [T in Table]: Codec<Rows[T]> } = {
  keys: { table: "keys", name: "utf8", encode: encodeHolding, decode: decodeHolding },
  members: {
    table: "members",
    name: "hex",
    encode: ({ head, parts, size }) => encodeHead(head, [parts, size]),
    decode: (bytes) => ({ head: decodeHead(bytes), parts: after(bytes, 0), size: after(bytes, 1) }),
  },
  parts: {
    table: "parts",
    name: "hex",
    encode: (item) => Buffer.from(item, "hex"),
    decode: (bytes) => bytes.toString("hex", 0, 38),
  },
  claims: json<Claim>("owners"),
  placements: {
    table: "signatures",
    name: "hex",
    encode({ place, seen }) {
      const bytes = Buffer.allocUnsafe(22);
      bytes.writeUIntBE(seen, bytes.write(place, "hex"), 6);
      return bytes;
    },
    decode: (bytes, signature) => ({
      place: bytes.toString("hex", 0, 16),
      seen: bytes.length > 16 ? bytes.readUIntBE(16, 6) : timeOf(signature),
    }),
  },
  removals: json<Removal>("removals"),
  usage: { table: "usage", name: "utf8", encode: encodeInteger, decode: decodeInteger },
};

export function encodeInteger(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(6);
  bytes.writeUIntBE(value, 0, 6);
  return bytes;
}

export function decodeInteger(bytes: Buffer): number {
  return bytes.readUIntBE(0, 6);
}

function encodeHolding({ newest, revised, document }: Holding): Buffer {
  if (!document) return encodeHead(newest, revised === newest.t ? [] : [revised]);
  return encodeHead(newest, [revised, document.records, document.bytes, document.size]);
}

function decodeHolding(bytes: Buffer): Holding {
  const newest = decodeHead(bytes);
  const revised = bytes.length > HEAD_BYTES ? after(bytes, 0) : newest.t;
  if (bytes.length <= HEAD_BYTES + 6) return { newest, revised };
  const document = { records: after(bytes, 1), bytes: after(bytes, 2), size: after(bytes, 3) };
  return { newest, revised, document };
}

function encodeHead({ seq, t, id, c, vouched }: Head, integers: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(HEAD_BYTES + integers.length * 6);
  bytes.writeUIntBE(seq, 0, 6);
  bytes.writeUIntBE(t, 6, 6);
  bytes.write(id, 12, "hex");
  bytes[44] = TYPES.indexOf(c) + (vouched ? VOUCHED : 0);
  integers.forEach((integer, index) => bytes.writeUIntBE(integer, HEAD_BYTES + index * 6, 6));
  return bytes;
}

function decodeHead(bytes: Buffer): Head {
  const type = bytes.readUInt8(44);
  return {
    seq: bytes.readUIntBE(0, 6),
    t: bytes.readUIntBE(6, 6),
    id: bytes.toString("hex", 12, 44),
    c: TYPES[type % VOUCHED] ?? null,
    vouched: type >= VOUCHED,
  };
}

/** One of the integers that follow a head. */
function after(bytes: Buffer, index: number): number {
  return bytes.readUIntBE(HEAD_BYTES + index * 6, 6);
}

export function sumKey(range: string): Buffer {
  return Buffer.from(`0${range.length / 2}${range}`, "hex");
}

export function encodeSummary({ count, sum }: Summary): Buffer {
  const digits = BigInt.asUintN(256, sum).toString(16).padStart(64, "0");
  return Buffer.concat([encodeInteger(count), Buffer.from(digits, "hex")]);
}

export function decodeSummary(bytes: Buffer): Summary {
  return { count: decodeInteger(bytes), sum: BigInt(`0x${bytes.toString("hex", 6, 38)}`) };
}
