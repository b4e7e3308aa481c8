// Decisions are synchronous, and the rows are a round trip away. So a decision runs over a state
// that notes each row it lacks, and runs again once those are loaded.
import type { ISql, Row } from "postgres";
import { isValidKey } from "../../record/check.js";
import type { Dialect } from "../../record/dialect.js";
import { itemOf, type Removal } from "../../record/facts.js";
import { Removals } from "../../record/removals.js";
import type { Member, Rows, State, Table, Totals } from "../../record/state.js";
import type { Send, Statement } from "./connection.js";
import { inBounds, itemBounds, list, lookUp, rowBounds, rowName, type Tip } from "./tables.js";

/** A key's newest record comes along with its row, unless it is longer than this. */
const SHORT_RECORD = 16 * 1024;

/** The removals that were loaded last. They seldom change, so transactions share them. */
export class KnownRemovals {
  version = "";
  all = new Removals([]);
}

type Request = [ask: (sql: ISql) => Statement, take: (rows: Row[]) => void];

/** The part of the database that one transaction has read. */
export class LoadedState implements State {
  readonly #rows = new Map<string, unknown>();
  readonly #records = new Map<number, string | undefined>();
  readonly #members = new Map<string, Member[]>();
  readonly #times = new Map<number, number[]>();
  readonly #lackedRows = new Map<string, string>();
  readonly #lackedRecords = new Set<number>();
  readonly #requests = new Map<string, Request>();
  #standIn: string | undefined;

  constructor(
    readonly dialect: Dialect,
    public tip: Tip,
    private readonly known: KnownRemovals,
  ) {}

  /** Whether any answer since the last `load` was a guess. */
  get lacking(): boolean {
    return this.#lackedRows.size + this.#lackedRecords.size + this.#requests.size > 0;
  }

  get totals(): Totals {
    return this.tip.totals;
  }

  get removals(): Removals {
    const { known, tip } = this;
    if (known.version === tip.removals) return known.all;
    this.#requests.set("removals", [
      (sql) =>
        sql`select value from tooldb_rows where ${inBounds(sql, "name", rowBounds("removals"))}`,
      (rows) => {
        known.all = new Removals(valuesOf<Removal>(rows));
        known.version = this.tip.removals;
      },
    ]);
    return known.all;
  }

  get<T extends Table>(table: T, name: string): Rows[T] | undefined {
    const id = `${table} ${name}`;
    if (!this.#rows.has(id) && !this.#lackedRows.has(id) && isValidKey(name)) {
      this.#lackedRows.set(id, rowName(table, name));
    }
    return this.#rows.get(id) as Rows[T] | undefined;
  }

  json(seq: number): string {
    const loaded = this.#records.has(seq);
    if (!loaded) this.#lackedRecords.add(seq);
    // With any record in its place, a loop goes on to ask for the others.
    const json = loaded ? this.#records.get(seq) : this.#standIn;
    if (json === undefined) throw new Error(`record ${seq} is indexed but missing; run verify`);
    return json;
  }

  members(id: string): Member[] {
    const members = this.#members.get(id);
    if (members) return [...members];
    const bounds = rowBounds("members", id);
    this.#requests.set(`members ${id}`, [
      (sql) => sql`select value from tooldb_rows where ${inBounds(sql, "name", bounds)}`,
      (rows) => this.#keepMembers(id, valuesOf<Member>(rows)),
    ]);
    return [];
  }

  recordsAt(t: number): number[] {
    const seqs = this.#times.get(t);
    if (seqs) return [...seqs];
    const bounds = itemBounds(itemOf({ t, id: "" }), {});
    this.#requests.set(`time ${t}`, [
      (sql) => sql`select seq::float8 from tooldb_records where ${inBounds(sql, "item", bounds)}`,
      (rows) =>
        this.#times.set(
          t,
          rows.map(({ seq }) => seq as number),
        ),
    ]);
    return [];
  }

  /** Loads all that was lacked in one round trip. `first` runs before, and takes its rows first. */
  async load(send: Send, first: Request[] = []): Promise<void> {
    const requests = [...first, ...this.#rowRequests(), ...this.#requests.values()];
    for (const lacked of [this.#lackedRows, this.#lackedRecords, this.#requests]) lacked.clear();
    const answers = await send((sql) => requests.map(([ask]) => ask(sql)));
    requests.forEach(([, take], index) => take(answers[index] ?? []));
  }

  /** What `look` gives once it has had every row that it asks for. */
  async settle<T>(send: Send, look: () => T): Promise<T> {
    for (; ; await this.load(send)) {
      try {
        const result = look();
        if (!this.lacking) return result;
      } catch (error) {
        if (!this.lacking) throw error;
      }
    }
  }

  *#rowRequests(): Iterable<Request> {
    const [ids, names] = [[...this.#lackedRows.keys()], [...this.#lackedRows.values()]];
    const seqs = [...this.#lackedRecords];
    for (const id of ids) this.#rows.set(id, undefined);
    for (const seq of seqs) this.#records.set(seq, undefined);
    if (ids.length > 0) {
      yield [
        (sql) => sql`
          select at::int, value, rows.seq::float8, json
          from unnest(${list(sql, names)}) with ordinality asked (hex, at)
          ${lookUp(sql, "rows", sql`name = decode(hex, 'hex')`)}
          ${lookUp(sql, "records", sql`seq = rows.seq and length <= ${SHORT_RECORD}`)}
          where value is not null`,
        (rows) => {
          for (const { at, value } of rows as { at: number; value: string }[]) {
            this.#rows.set(ids[at - 1] ?? "", JSON.parse(value));
          }
          this.#keepRecords(rows);
        },
      ];
    }
    if (seqs.length > 0) {
      yield [
        (sql) => sql`
          select seq::float8, json from tooldb_records where seq = any(${list(sql, seqs)}::bigint[])`,
        (rows) => this.#keepRecords(rows),
      ];
    }
  }

  #keepRecords(rows: Row[]): void {
    for (const { seq, json } of rows as { seq: number; json: string | null }[]) {
      if (json === null) continue;
      this.#records.set(seq, json);
      if (json.length < (this.#standIn?.length ?? Infinity)) this.#standIn = json;
    }
  }

  #keepMembers(id: string, members: Member[]): void {
    this.#members.set(id, members);
    for (const member of members) this.#rows.set(`members ${id}${itemOf(member.head)}`, member);
  }
}

function valuesOf<T>(rows: Row[]): T[] {
  return rows.map(({ value }) => JSON.parse(value as string) as T);
}
