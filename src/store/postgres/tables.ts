// The tables in PostgreSQL. A change to a layout needs a further step in `SCHEMA_STEPS`.
import type { ISql } from "postgres";
import { isValidKey } from "../../record/check.js";
import type { Table, Totals } from "../../record/state.js";
import type { Epoch } from "../cursors.js";
import { StoreFailure, type Span } from "../store.js";
import type { Statement } from "./connection.js";

/**
 * The SQL that makes each version of the schema from the one before. JSON is kept as text, since
 * `jsonb` would reorder it, and names as bytes, which no collation sorts.
 */
export const SCHEMA_STEPS = [
  [
    // One row, which each writer locks. `state` is a `Tip`.
    `create table tooldb_tip (version int not null, topic text not null, dialect text not null,
       state text not null)`,
    // `length` is the JSON's as JavaScript counts it.
    `create table tooldb_records (seq bigint primary key, item bytea not null unique,
       length int not null, json text not null)`,
    // The `Rows` of every table, by `rowName`. A key has its newest record's seq, a fact its item.
    `create table tooldb_rows (name bytea primary key, seq bigint, item bytea, value text not null)`,
    `create index on tooldb_rows (item) where item is not null`,
    `create view tooldb_items as select item from tooldb_records union all select item from tooldb_rows`,
    // By `sumName`.
    `create table tooldb_sums (name text collate "C" primary key, count bigint not null,
       sum numeric not null) with (fillfactor = 70)`,
    // The recent commits. `summary` is a `Logged`, and `records` has one on each line.
    `create table tooldb_log (number bigint primary key, at timestamptz not null default now(),
       summary text not null, records text not null)`,
    `alter table tooldb_log alter summary set storage external, alter records set storage external`,
    `create table tooldb_leases (name text collate "C" primary key, holder text not null,
       until timestamptz not null)`,
    `create index on tooldb_leases (until)`,
  ],
];

/** One run of the server. A restore or a failover begins a new one, and may have lost commits. */
export interface Run extends Epoch {
  /** The number of the last commit before it. */
  number: number;
}

/** What the last commit left. */
export interface Tip {
  /** Commits are numbered from 1, without a gap. */
  number: number;
  totals: Totals;
  keys: number;
  records: number;
  /** Changes whenever a removal does. */
  removals: string;
  /** Oldest first. */
  runs: Run[];
}

export const FIRST_TIP: Tip = {
  number: 0,
  totals: { seq: 0, bytes: 0, signatures: 0 },
  keys: 0,
  records: 0,
  removals: "",
  runs: [],
};

export function tipOf([row]: { version?: number; state?: string }[] = []): Tip {
  if (row?.version === SCHEMA_STEPS.length) return JSON.parse(row.state ?? "") as Tip;
  throw new StoreFailure(`the schema now has version ${row?.version}; upgrade this node`);
}

/** The letter that starts the names of a table's rows, and how the rest is written. */
const NAMES: Record<Table, [letter: string, encoding: "utf8" | "hex"]> = {
  keys: ["k", "utf8"],
  members: ["m", "hex"],
  parts: ["p", "hex"],
  claims: ["c", "utf8"],
  placements: ["s", "hex"],
  removals: ["r", "utf8"],
  usage: ["u", "utf8"],
};

/** In hex. */
export function rowName(table: Table, name: string): string {
  const [letter, encoding] = NAMES[table];
  const start = letter.charCodeAt(0).toString(16);
  return start + (encoding === "hex" ? name : Buffer.from(name).toString("hex"));
}

export function nameOf(table: Table, row: Buffer): string {
  return row.toString(NAMES[table][1], 1);
}

export function sumName(digits: number, range: string): string {
  return `${digits / 2}${range}`;
}

/** In hex. The first is the least that is inside, and the second the least that is beyond. */
export type Bounds = [low: string, high: string];

/** The names of a table's rows that start with `prefix` and lie within a span. */
export function rowBounds(table: Table, prefix = "", span: Partial<Span> = {}): Bounds {
  const first = rowName(table, prefix);
  if (NAMES[table][1] === "hex") return itemBounds("", span, first);
  if (prefix !== "" && !isValidKey(prefix)) return ["", ""];
  const { after, before } = span;
  const low = after === undefined ? "" : `${rowName(table, after)}00`;
  return narrowest(
    [first, `${first}ff`],
    [low, before === undefined ? "g" : rowName(table, before)],
  );
}

/** The same for items, each after the digits of `lead`. An end may be the start of an item. */
export function itemBounds(
  range: string,
  { after = "", before }: Partial<Span>,
  lead = "",
): Bounds {
  const low = after.length < 76 ? after.padEnd(76, "0") : `${after}00`;
  // A placement's name is shorter than an item, so an open end is not filled up.
  const [from, to] = narrowest(
    [range && range.padEnd(76, "0"), range.padEnd(78, "f")],
    [after && low, before?.padEnd(76, "0") ?? "g"],
  );
  return [lead + from, lead + to];
}

function narrowest([low, high]: Bounds, [from, to]: Bounds): Bounds {
  const bounds: Bounds = [from > low ? from : low, to < high ? to : high];
  return bounds[0] < bounds[1] ? bounds : ["", ""];
}

export function inBounds(sql: ISql, column: "name" | "item", [low, high]: Bounds): Statement {
  return sql`${sql(column)} >= decode(${low}, 'hex') and ${sql(column)} < decode(${high}, 'hex')`;
}

/**
 * Joins each row to the one of `table` that meets `condition`. A plain join may be planned as a walk
 * over the whole table while that is small, and the plan is kept.
 */
export function lookUp(sql: ISql, table: "records" | "rows", condition: Statement): Statement {
  return sql`left join lateral (
    select * from ${sql(`tooldb_${table}`)} where ${condition} limit 1) ${sql(table)} on true`;
}

/** An array of text, with null for what is empty. No value may have a line break, as JSON has none. */
export function list(sql: ISql, values: (string | number | undefined)[]): Statement {
  return sql`string_to_array(${values.join("\n")}, chr(10), '')`;
}
