import type { Database } from "lmdb";
import { isValidKey, MAX_KEY_BYTES } from "../../record/check.js";
import type { Dialect } from "../../record/dialect.js";
import { itemOf } from "../../record/facts.js";
import { Removals } from "../../record/removals.js";
import type { Member, Rows, State, Table, Totals } from "../../record/state.js";
import type { Span } from "../store.js";
import { CODECS, decodeInteger, encodeInteger, TOTALS_KEY, type Tables } from "./tables.js";

const EVERYTHING: Span = { limit: Infinity };
const LOWEST_BYTE = Buffer.of(0);
const HIGHEST_BYTE = Buffer.of(0xff);

/** The state that is on disk. Whoever writes there brings `totals` and `removals` up to date. */
export class Disk implements State {
  totals: Totals;
  readonly removals: Removals;

  constructor(
    readonly tables: Tables,
    readonly dialect: Dialect,
  ) {
    const totals = tables.meta.get(TOTALS_KEY) as Totals | undefined;
    this.totals = totals ?? { seq: 0, bytes: 0, signatures: 0 };
    const rows = tables.removals.getRange();
    this.removals = new Removals(rows.map(({ value }) => CODECS.removals.decode(value, "")));
  }

  get<T extends Table>(table: T, name: string): Rows[T] | undefined {
    const codec = CODECS[table];
    const key =
      table === "keys" || table === "claims" ? storable(name) : Buffer.from(name, codec.name);
    const bytes = key && this.tables[codec.table].getBinaryFast(key);
    return bytes && codec.decode(bytes, name);
  }

  json(seq: number): string {
    const json = this.tables.records.get(encodeInteger(seq));
    if (json === undefined) throw new Error(`record ${seq} is indexed but missing; run verify`);
    return json;
  }

  members(id: string): Member[] {
    const rows = hexRange(this.tables.members, id);
    return Array.from(rows, ([name, value]) => CODECS.members.decode(value, name));
  }

  recordsAt(t: number): number[] {
    const rows = hexRange(this.tables.items, itemOf({ t, id: "" }));
    return Array.from(rows, ([, seq]) => decodeInteger(seq));
  }
}

/** The rows of a span whose keys, in hex, start with `digits`. No such key has 60 bytes. */
export function* hexRange(
  table: Database<Buffer, Buffer>,
  digits: string,
  { after = "", before = "g", reverse = false, limit }: Span = EVERYTHING,
): Iterable<[name: string, value: Buffer]> {
  const [from, to] = [after > digits ? after : digits, digits.padEnd(120, "f")];
  const low = Buffer.from(from.padEnd(Math.max(2, from.length + (from.length % 2)), "0"), "hex");
  const high = Buffer.from(before < to ? before.padEnd(120, "0") : to, "hex");
  if (low.compare(high) > 0) return;
  const [start, end] = reverse ? [high, low] : [low, high];
  for (const { key, value } of table.getRange({ start, end, reverse, inclusiveEnd: true })) {
    const name = key.toString("hex");
    if (name <= after || name >= before) continue;
    if (limit-- <= 0) return;
    yield [name, value];
  }
}

/** The same for keys that are text. */
export function* textRange(
  table: Database<Buffer, Buffer>,
  prefix: string,
  { after, before, reverse = false, limit }: Span,
): Iterable<[name: string, value: Buffer]> {
  const first = prefix === "" ? LOWEST_BYTE : storable(prefix);
  if (first === undefined) return;
  const cut = (key: string, bytes: number): Buffer => Buffer.from(key).subarray(0, bytes);
  // The least key after `after` is `after` and a zero byte.
  const next = after ? Buffer.concat([cut(after, MAX_KEY_BYTES), LOWEST_BYTE]) : first;
  const low = next.compare(first) > 0 ? next : first;
  const last = prefix === "" ? HIGHEST_BYTE : Buffer.concat([first, HIGHEST_BYTE]);
  const bound = before === undefined ? last : cut(before, MAX_KEY_BYTES + 1);
  const high = bound.compare(last) < 0 ? bound : last;
  if (low.compare(high) >= 0) return;
  const ends = reverse
    ? { start: high, end: low, reverse, exclusiveStart: true, inclusiveEnd: true }
    : { start: low, end: high };
  for (const { key, value } of table.getRange(ends)) {
    if (limit-- <= 0) return;
    yield [key.toString(), value];
  }
}

/** A key's bytes, unless no record can have that key. */
function storable(key: string): Buffer | undefined {
  if (key.length > MAX_KEY_BYTES || !isValidKey(key)) return undefined;
  const bytes = Buffer.from(key);
  return bytes.length > MAX_KEY_BYTES ? undefined : bytes;
}
