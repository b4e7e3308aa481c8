// The store of repo version 1, as far as the migrations need it. Nothing here may change.
//
// Integers are big-endian and have 6 bytes.
//   records     seq → JSON
//   keys        key → its heads, oldest first, each seq ‖ t ‖ id (32) ‖ CRDT type (1)
//   items       t ‖ id → seq
//   sums        n (1) ‖ the first n bytes of an item → count ‖ sum of the ids (32)
//   signatures  t ‖ signature id (16) → place (16)
//   owners      frozen key → { author, seen }
//   usage       author → bytes
//   removals    scope:name → { scope, name, until }
//   meta        "totals" → { seq, bytes, signatures }; "epochs" → a list
import type { Database, RootDatabase } from "lmdb";
import { toEntry, type Entry } from "../../src/record/entry.js";
import { view, type Version } from "../../src/record/merge.js";
import type { SignedRecord } from "../../src/record/record.js";
import { openEnvironment, type OpenMode } from "../../src/store/lmdb/environment.js";
import { codeOf, messageOf, UserError } from "../../src/util/errors.js";

export interface Head extends Version {
  seq: number;
}

export interface Totals {
  seq: number;
  bytes: number;
  signatures: number;
}

const TABLES = [
  "records",
  "keys",
  "items",
  "sums",
  "signatures",
  "owners",
  "usage",
  "removals",
  "meta",
] as const;
type Table = (typeof TABLES)[number];

export const HEAD_BYTES = 45;
const TYPES = [null, "MAP", "LIST", "COUNTER"] as const;
const SUM_LEVELS = [0, 2, 3, 4, 5];

/** Makes all of the changes or none. */
export function transact<T>(root: RootDatabase, folder: string, change: () => T): T {
  try {
    return root.transactionSync(change);
  } catch (error) {
    if (typeof codeOf(error) !== "number") throw error;
    throw new UserError(
      `The store ${folder} cannot be written (${messageOf(error)}). Free some disk space, and run this again.`,
    );
  }
}

/** Its changes must be made in a transaction. */
export class Format1 {
  readonly root: RootDatabase;
  readonly tables: Record<Table, Database<Buffer, Buffer>>;

  constructor(folder: string, mode: OpenMode) {
    const root = (this.root = openEnvironment(folder, mode));
    const open = (name: Table): unknown[] => [
      name,
      root.openDB(name, { keyEncoding: "binary", encoding: "binary" }),
    ];
    this.tables = Object.fromEntries(TABLES.map(open)) as Format1["tables"];
    if (mode !== "create") return;
    transact(root, folder, () => {
      this.setJson("meta", "totals", { seq: 0, bytes: 0, signatures: 0 });
      this.setJson("meta", "epochs", []);
    });
  }

  get totals(): Totals {
    return this.json("meta", "totals") as Totals;
  }

  json(table: Table, name: string): unknown {
    const row = this.tables[table].get(Buffer.from(name));
    return row && JSON.parse(row.toString());
  }

  setJson(table: Table, name: string, value: unknown): void {
    this.tables[table].putSync(Buffer.from(name), Buffer.from(JSON.stringify(value)));
  }

  heads(key: string): Head[] {
    return decodeHeads(this.tables.keys.get(Buffer.from(key)) ?? Buffer.of());
  }

  setHeads(key: string, heads: readonly Head[]): void {
    const rows = heads.flatMap(({ seq, t, id, c }) => [
      integer(seq),
      timed(t, id),
      Buffer.of(TYPES.indexOf(c)),
    ]);
    this.tables.keys.putSync(Buffer.from(key), Buffer.concat(rows));
  }

  entry({ seq }: Pick<Head, "seq">): Entry {
    return toEntry(JSON.parse(String(this.tables.records.get(integer(seq)))) as SignedRecord);
  }

  /** What a stock client would be given. */
  view(key: string): SignedRecord | undefined {
    return view(this.heads(key).map((head) => this.entry(head)));
  }

  usage(author: string): number {
    return this.tables.usage.get(Buffer.from(author))?.readUIntBE(0, 6) ?? 0;
  }

  /** Adds a record and all that counts it, or with -1 takes them out. Its key's row is apart. */
  count(head: Head, { record: { a }, json, bytes }: Entry, sign: 1 | -1): void {
    const item = timed(head.t, head.id);
    const used = this.usage(a) + sign * bytes;
    this.#set("records", integer(head.seq), sign === 1 && Buffer.from(json));
    this.#set("items", item, sign === 1 && integer(head.seq));
    this.#set("usage", Buffer.from(a), used > 0 && integer(used));
    this.sum(item, sign);
    const { totals } = this;
    const seq = Math.max(totals.seq, head.seq);
    this.setJson("meta", "totals", { ...totals, seq, bytes: totals.bytes + sign * bytes });
  }

  sum(item: Buffer, sign: 1 | -1): void {
    const number = (bytes: Buffer): bigint => BigInt(`0x${bytes.toString("hex", 6)}`);
    for (const level of SUM_LEVELS) {
      const key = Buffer.of(level, ...item.subarray(0, level));
      const held = this.tables.sums.get(key) ?? Buffer.alloc(38);
      const count = held.readUIntBE(0, 6) + sign;
      const sum = BigInt.asUintN(256, number(held) + BigInt(sign) * number(item));
      this.#set("sums", key, count > 0 && timed(count, sum.toString(16).padStart(64, "0")));
    }
  }

  addSignature(signature: Buffer, place: string): void {
    this.tables.signatures.putSync(signature, Buffer.from(place, "hex"));
    const { totals } = this;
    this.setJson("meta", "totals", { ...totals, signatures: totals.signatures + 1 });
  }

  #set(table: Table, key: Buffer, value: Buffer | false): void {
    if (value) this.tables[table].putSync(key, value);
    else this.tables[table].removeSync(key);
  }
}

export function decodeHeads(row: Buffer): Head[] {
  return Array.from({ length: row.length / HEAD_BYTES }, (_, index) => {
    const at = index * HEAD_BYTES;
    return {
      seq: row.readUIntBE(at, 6),
      t: row.readUIntBE(at + 6, 6),
      id: row.toString("hex", at + 12, at + 44),
      c: TYPES[row.readUInt8(at + 44) % 128] ?? null,
    };
  });
}

/** A time, then an id in hex: the key of an item or of a signature. */
export function timed(t: number, id: string): Buffer {
  return Buffer.concat([integer(t), Buffer.from(id, "hex")]);
}

function integer(value: number): Buffer {
  const bytes = Buffer.alloc(6);
  bytes.writeUIntBE(value, 0, 6);
  return bytes;
}
