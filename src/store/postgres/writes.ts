// Turns a draft into the statements of one commit.
import { randomUUID } from "node:crypto";
import type { ISql } from "postgres";
import { claimItem, itemOf, placementItem, removalItem } from "../../record/facts.js";
import type { Draft, Rows, Table } from "../../record/state.js";
import { itemChanges, sumChanges } from "../summaries.js";
import type { Statement } from "./connection.js";
import { CHANNEL } from "./notices.js";
import { list, rowName, sumName, type Run, type Tip } from "./tables.js";

/** What the log says of a commit, besides its records. */
export interface Logged {
  /** The last position before it. Its records have the next ones. */
  seq: number;
  /** The positions of those that were not their key's newest. */
  late: number[];
  loosened: string[];
  facts: boolean;
}

const MAX_RUNS = 99;
const SUM_MODULUS = String(2n ** 256n);

const ITEMS: { [T in Table]?: (name: string, row: Rows[T]) => string | undefined } = {
  claims: claimItem,
  placements: placementItem,
  removals: (_name, removal) => removalItem(removal),
};

export class Writes {
  readonly tip: Tip;
  readonly logged: Logged;
  readonly #sums: ReturnType<typeof sumChanges>;

  /** It reads the rows that the draft replaces. `run` is the id of the server's. */
  constructor(
    private readonly draft: Draft,
    before: Tip,
    run: string,
  ) {
    const { added, dropped, rows, below, totals, loosened } = draft;
    let { keys } = before;
    for (const [key, row] of rows.keys ?? [])
      keys += Number(!!row) - Number(!!below.get("keys", key));
    const begun: Run = { id: run, start: before.totals.seq, number: before.number };
    this.tip = {
      number: before.number + 1,
      totals,
      keys,
      records: before.records + added.size - dropped.size,
      removals: rows.removals ? randomUUID() : before.removals,
      runs: before.runs.at(-1)?.id === run ? before.runs : [...before.runs, begun].slice(-MAX_RUNS),
    };
    this.logged = {
      seq: before.totals.seq,
      late: [...added.values()].flatMap(({ head, newest }) => (newest ? [] : head.seq)),
      loosened,
      facts: Boolean(rows.claims ?? rows.placements ?? rows.removals),
    };
    this.#sums = sumChanges(itemChanges(draft));
  }

  /** The other nodes hear of the commit from `writer`. */
  statements(sql: ISql, writer: string): Statement[] {
    return [
      ...this.#records(sql),
      ...this.#rows(sql),
      ...this.#summaries(sql),
      sql`
        update tooldb_tip set state = ${JSON.stringify(this.tip)}
        returning pg_notify(${CHANNEL}, ${writer}), case current_setting('synchronous_commit')
          when 'off' then set_config('synchronous_commit', 'on', true) end`,
    ];
  }

  #records(sql: ISql): Statement[] {
    const { added, dropped } = this.draft;
    const stored = [...added.values()];
    // One that went again has no item, and only the log tells of it.
    const items = stored.map(({ head }) => (dropped.has(head.seq) ? "" : itemOf(head)));
    const jsons = stored.map(({ entry }) => entry.json);
    const lengths = jsons.map((json) => json.length);
    return [
      sql`delete from tooldb_records where seq = any(${list(sql, [...dropped.keys()])}::bigint[])`,
      sql`
        with given as (select ${jsons.join("\n")}::text as records), logged as (
          insert into tooldb_log (number, summary, records)
          select ${this.tip.number}, ${JSON.stringify(this.logged)}, records from given)
        insert into tooldb_records (seq, item, length, json)
        select ${this.logged.seq} + at, decode(item, 'hex'), length::int, json
        from given, unnest(${list(sql, items)}, ${list(sql, lengths)}, string_to_array(records, chr(10)))
          with ordinality added (item, length, json, at)
        where item is not null`,
    ];
  }

  #rows(sql: ISql): Statement[] {
    const gone: string[] = [];
    const [names, seqs, items, values] = [[], [], [], []] as [
      string[],
      string[],
      string[],
      string[],
    ];
    for (const table of Object.keys(this.draft.rows) as Table[]) {
      const toItem = ITEMS[table] as
        ((name: string, row: unknown) => string | undefined) | undefined;
      for (const [name, row] of this.draft.rows[table] ?? []) {
        (row === undefined ? gone : names).push(rowName(table, name));
        if (row === undefined) continue;
        const { newest, head } = row as Partial<Rows["keys"] & Rows["members"]>;
        seqs.push(String((newest ?? head)?.seq ?? ""));
        items.push(toItem?.(name, row) ?? "");
        values.push(JSON.stringify(row));
      }
    }
    return [
      sql`
        delete from tooldb_rows
        where name = any(array(select decode(unnest(${list(sql, gone)}), 'hex')))`,
      sql`
        insert into tooldb_rows (name, seq, item, value)
        select decode(name, 'hex'), seq::bigint, decode(item, 'hex'), value
        from unnest(${list(sql, names)}, ${list(sql, seqs)}, ${list(sql, items)}, ${list(sql, values)})
          changed (name, seq, item, value)
        on conflict (name) do update
        set seq = excluded.seq, item = excluded.item, value = excluded.value`,
    ];
  }

  #summaries(sql: ISql): Statement[] {
    const changes = [...this.#sums].map(([range, { count, sum }]) => ({
      name: sumName(range.length, range),
      count,
      sum: String(BigInt.asUintN(256, sum)),
    }));
    const column = (name: "name" | "count" | "sum"): Statement =>
      list(
        sql,
        changes.map((change) => change[name]),
      );
    const shrunk = changes.flatMap(({ name, count }) => (count <= 0 ? name : []));
    return [
      sql`
        insert into tooldb_sums as held (name, count, sum)
        select * from unnest(${column("name")}, ${column("count")}::bigint[], ${column("sum")}::numeric[])
        on conflict (name) do update
        set count = held.count + excluded.count, sum = (held.sum + excluded.sum) % ${SUM_MODULUS}::numeric`,
      sql`delete from tooldb_sums where name = any(${list(sql, shrunk)}) and count = 0`,
    ];
  }
}
