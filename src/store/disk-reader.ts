import { MAX_KEY_BYTES } from "../config/limits.js";
import { isValidKey } from "../record/check.js";
import { toEntry, type Entry } from "../record/entry.js";
import type { Claim } from "../record/namespace.js";
import type { SignedRecord } from "../record/record.js";
import { BoundedCache } from "../util/bounded-cache.js";
import {
  decodeHeads,
  decodeInteger,
  encodeInteger,
  TOTALS_KEY,
  type Head,
  type Tables,
  type Totals,
} from "./tables.js";

/** One state of the store: what is on disk, or that and what is on its way there. */
export interface Reader {
  /** A key's records, oldest first. */
  heads(key: string): readonly Head[];
  json(head: Head): string;
  entry(head: Head): Entry;
  /** The keys under `prefix` that sort after `after`, in the order of their UTF-8 bytes. */
  scan(prefix: string, after?: string): Iterable<[key: string, heads: readonly Head[]]>;
  owner(key: string): Claim | undefined;
  /** The place that a signature, given by its key in hex, first came with. */
  placeOf(signature: string): string | undefined;
  usage(author: string): number;
  totals(): Totals;
}

/** Each write to a CRDT document compares it with the held records, so those stay parsed. */
const CRDT_CACHE_BYTES = 5 * 1024 * 1024;
const HIGHEST_BYTE = Buffer.of(0xff);

export class DiskReader implements Reader {
  readonly #documents = new BoundedCache<string, Entry>(CRDT_CACHE_BYTES, ({ bytes }) => bytes);

  constructor(private readonly tables: Tables) {}

  heads(key: string): readonly Head[] {
    const bytes = storable(key);
    const heads = bytes && this.tables.keys.getBinaryFast(bytes);
    return heads ? decodeHeads(heads) : [];
  }

  json({ seq }: Pick<Head, "seq">): string {
    const json = this.tables.records.get(encodeInteger(seq));
    if (json === undefined) throw new Error(`record ${seq} is indexed but missing; run verify`);
    return json;
  }

  entry(head: Head): Entry {
    if (head.c === null) return parseEntry(this.json(head));
    let entry = this.#documents.get(head.id);
    if (entry === undefined) this.#documents.set(head.id, (entry = parseEntry(this.json(head))));
    return entry;
  }

  *scan(prefix: string, after?: string): Iterable<[string, readonly Head[]]> {
    const first = prefix === "" ? Buffer.alloc(0) : storable(prefix);
    if (first === undefined) return;
    const end = Buffer.concat([first, HIGHEST_BYTE]);
    // The least key after `after` is `after` and a zero byte.
    const next = Buffer.concat([Buffer.from(after ?? "").subarray(0, MAX_KEY_BYTES), Buffer.of(0)]);
    const start = next.compare(first) > 0 ? next : first;
    if (start.compare(end) >= 0) return;
    for (const { key, value } of this.tables.keys.getRange({ start, end })) {
      yield [key.toString(), decodeHeads(value)];
    }
  }

  /** The records that were stored after position `seq` and are still held, in that order. */
  *since(seq: number): Iterable<[seq: number, json: string]> {
    for (const { key, value } of this.tables.records.getRange({ start: encodeInteger(seq + 1) })) {
      yield [decodeInteger(key), value];
    }
  }

  owner(key: string): Claim | undefined {
    return this.tables.owners.get(Buffer.from(key));
  }

  placeOf(signature: string): string | undefined {
    const place = this.tables.signatures.getBinaryFast(Buffer.from(signature, "hex"));
    return place?.toString("hex", 0, 16);
  }

  usage(author: string): number {
    const bytes = this.tables.usage.getBinaryFast(Buffer.from(author));
    return bytes ? decodeInteger(bytes) : 0;
  }

  totals(): Totals {
    const totals = this.tables.meta.get(TOTALS_KEY) as Totals | undefined;
    return totals ?? { seq: 0, bytes: 0, signatures: 0 };
  }
}

/** The entry of a record as the store holds it. */
export function parseEntry(json: string): Entry {
  return toEntry(JSON.parse(json) as SignedRecord);
}

/** A key's bytes, unless no record can have that key. */
function storable(key: string): Buffer | undefined {
  if (key.length > MAX_KEY_BYTES || !isValidKey(key)) return undefined;
  const bytes = Buffer.from(key);
  return bytes.length > MAX_KEY_BYTES ? undefined : bytes;
}
