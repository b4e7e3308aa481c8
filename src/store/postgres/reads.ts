// The reads of the contract. Each is one statement, which walks an index.
import type { ISql } from "postgres";
import { isValidKey } from "../../record/check.js";
import { KINDS, type Fact } from "../../record/facts.js";
import { documentId, type Holding, type Member } from "../../record/state.js";
import type { Held, KeyPage, Row, Span } from "../store.js";
import { addTo, SUM_DIGITS, summaryOf, type Summary } from "../summaries.js";
import { rowsOf, type Send, type Statement } from "./connection.js";
import {
  inBounds,
  itemBounds,
  list,
  lookUp,
  nameOf,
  rowBounds,
  rowName,
  sumName,
  type Bounds,
} from "./tables.js";

/** No record is shorter, which says how many rows a page can have. */
const LEAST_RECORD = 150;

export interface Found {
  name: Buffer;
  value: string;
  json: string;
}

export class Reads {
  constructor(private readonly send: Send) {}

  async get(key: string): Promise<Held | undefined> {
    if (!isValidKey(key)) return undefined;
    const [row] = await rowsOf<Found>(
      this.send,
      (sql) => sql`
      select name, value, json from ${withRecords(sql)}
      where name = decode(${rowName("keys", key)}, 'hex') and json is not null`,
    );
    return row && heldOf(row);
  }

  async range({ prefix, bytes = Infinity, ...span }: KeyPage): Promise<Held[]> {
    return (await this.rows(rowBounds("keys", prefix, span), span, bytes)).map(heldOf);
  }

  async document(key: string, span: Span, bytes: number): Promise<Row[]> {
    const rows = await this.rows(rowBounds("members", documentId(key), span), span, bytes || 1);
    return rows.map(({ value, json }) => ({ head: (JSON.parse(value) as Member).head, json }));
  }

  /** Rows by name. Unless `bytes` is 0, each has its record, and the page ends past that many. */
  rows(bounds: Bounds, { reverse, limit }: Span, bytes: number): Promise<Found[]> {
    return rowsOf(this.send, (sql) => {
      const where = inBounds(sql, "name", bounds);
      const order = reverse ? sql`name desc` : sql`name`;
      if (bytes === 0) {
        return sql`
          select name, value, '' as json from tooldb_rows where ${where}
          order by ${order} limit ${finite(limit)}`;
      }
      const rows = sql`${withRecords(sql)} where ${where} and json is not null`;
      return sql`select name, value, json from ${page(sql, rows, order, bytes, limit)}`;
    });
  }

  timeline(span: Span, bytes: number): Promise<{ item: string; json: string }[]> {
    return rowsOf(this.send, (sql) => {
      const rows = sql`tooldb_records where ${inBounds(sql, "item", itemBounds(KINDS.record, span))}`;
      const order = span.reverse ? sql`item desc` : sql`item`;
      return sql`select encode(item, 'hex') as item, json from ${page(sql, rows, order, bytes, span.limit)}`;
    });
  }

  since(seq: number, bytes: number): Promise<{ seq: number; json: string }[]> {
    return rowsOf(this.send, (sql) => {
      const rows = sql`tooldb_records where seq > ${seq}`;
      return sql`select seq::float8, json from ${page(sql, rows, sql`seq`, bytes)}`;
    });
  }

  async split(range: string): Promise<Map<string, Summary>> {
    const parts = new Map<string, Summary>();
    const digits = SUM_DIGITS.find((length) => length > range.length);
    if (digits === undefined) {
      const items = await this.items(range, { limit: Infinity });
      for (const item of items) addTo(parts, item.charAt(range.length), summaryOf(item));
      return parts;
    }
    const first = sumName(digits, range);
    const rows = await rowsOf<{ name: string; count: number; sum: string }>(
      this.send,
      (sql) => sql`
      select name, count::float8, sum::text from tooldb_sums
      where name >= ${first} and name < ${`${first}g`} order by name`,
    );
    for (const { name, count, sum } of rows) {
      addTo(parts, name.charAt(first.length), { count, sum: BigInt(sum) });
    }
    return parts;
  }

  async items(range: string, span: Span): Promise<string[]> {
    const rows = await rowsOf<{ hex: string }>(
      this.send,
      (sql) => sql`
      select encode(item, 'hex') as hex from tooldb_items
      where ${inBounds(sql, "item", itemBounds(range, span))}
      order by item ${span.reverse ? sql`desc` : sql``} limit ${finite(span.limit)}`,
    );
    return rows.map(({ hex }) => hex);
  }

  async missing(items: string[]): Promise<string[]> {
    const rows = await rowsOf<{ hex: string }>(
      this.send,
      (sql) => sql`
      select hex from unnest(${list(sql, items)}) hex
      where (select true from tooldb_items where item = decode(hex, 'hex') limit 1) is null`,
    );
    return rows.map(({ hex }) => hex);
  }

  async fetch(items: string[], bytes: number): Promise<(string | Fact | undefined)[]> {
    const rows = await rowsOf<Partial<Found>>(this.send, (sql) => {
      const asked = sql`
        unnest(${list(sql, items)}) with ordinality asked (hex, at)
        ${lookUp(sql, "records", sql`item = decode(hex, 'hex')`)}
        ${lookUp(sql, "rows", sql`item = decode(hex, 'hex')`)}`;
      return sql`select name, value, json from ${page(sql, asked, sql`at`, bytes, items.length, 0)}`;
    });
    const found: (string | Fact | undefined)[] = [];
    for (const [at, { name, value, json }] of rows.entries()) {
      const fact = name && value ? factOf(items[at] ?? "", name, value) : undefined;
      found.push(json ?? fact);
      if ((bytes -= (json ?? JSON.stringify(fact) ?? "").length) <= 0) break;
    }
    return found;
  }
}

function withRecords(sql: ISql): Statement {
  return sql`tooldb_rows ${lookUp(sql, "records", sql`seq = tooldb_rows.seq`)}`;
}

/** The first of some rows, until their records are `bytes` long. */
function page(
  sql: ISql,
  rows: Statement,
  order: Statement,
  bytes: number,
  limit = Infinity,
  least = LEAST_RECORD,
): Statement {
  return sql`(
      select *, sum(length) over (order by ${order} rows between unbounded preceding and 1 preceding) as bytes
      from ${rows} order by ${order} limit ${finite(Math.min(limit, Math.floor(bytes / least) + 1))}
    ) page where coalesce(bytes, 0) < ${finite(Math.max(1, bytes))}`;
}

function finite(number: number): number {
  return number < Number.MAX_SAFE_INTEGER ? Math.ceil(number) : Number.MAX_SAFE_INTEGER;
}

function heldOf({ name, value, json }: Found): Held {
  const { newest, revised, document } = JSON.parse(value) as Holding;
  return { key: nameOf("keys", name), json, newest, revised, document };
}

function factOf(item: string, name: Buffer, value: string): Fact {
  const row = JSON.parse(value) as object;
  if (item.startsWith(KINDS.claim))
    return { claim: { key: nameOf("claims", name), ...row } } as Fact;
  if (item.startsWith(KINDS.removal)) return { removal: row } as Fact;
  return { placement: { signature: nameOf("placements", name), ...row } } as Fact;
}
