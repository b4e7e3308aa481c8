// Rechecks a database. Each record is followed into the indexes, which must then hold no more than
// was found that way. Memory does not grow with the store.
import { isDeepStrictEqual } from "node:util";
import { checkHash, checkNamespace } from "../../record/check.js";
import type { Entry } from "../../record/entry.js";
import { claimItem, itemOf, placementItem, removalItem, signatureOf } from "../../record/facts.js";
import { heldAs, indexRecords } from "../../record/holding.js";
import { versionOf } from "../../record/merge.js";
import { WIDEST_RECORD } from "../../record/sound.js";
import {
  documentId,
  Draft,
  headsOf,
  type Rows,
  type State,
  type Table,
} from "../../record/state.js";
import { SignaturePool } from "../../signatures/pool.js";
import { rowsOf } from "../../store/postgres/connection.js";
import type { DatabaseSnapshot } from "../../store/postgres/snapshot.js";
import { sumName } from "../../store/postgres/tables.js";
import { StoreFailure } from "../../store/store.js";
import { sumChanges } from "../../store/summaries.js";
import { messageOf } from "../../util/errors.js";
import { parseJson } from "../../util/json.js";
import { weigh } from "../data/verify-indexes.js";
import type { Verified } from "../data/verify.js";
import type { Progress } from "../progress.js";

export interface DatabaseVerifyOptions {
  threads: number;
  progress: Progress;
  onProblem: (table: string, problem: string) => void;
}

const STEP = 1000;

export async function verifyDatabase(
  snapshot: DatabaseSnapshot,
  { threads, progress, onProblem }: DatabaseVerifyOptions,
): Promise<Verified> {
  const audit = new Audit(snapshot, progress, onProblem);
  const signatures = new SignaturePool(threads);
  const stages = {
    records: () => audit.records(signatures).finally(() => signatures.close()),
    keys: () => audit.keys(),
    facts: () => audit.facts(),
    totals: () => audit.totals(),
  };
  for (const [name, stage] of Object.entries(stages)) {
    progress.begin(`Checking ${name}`, name === "records" ? snapshot.tip.records : undefined);
    await stage().catch((error: unknown) => {
      if (error instanceof StoreFailure) throw error;
      onProblem(name, `cannot be read to their end (${messageOf(error)})`);
    });
  }
  return { records: audit.found.records, vouched: audit.found.vouched };
}

class Audit {
  readonly found = {
    records: 0,
    vouched: 0,
    bytes: 0,
    keys: 0,
    heads: 0,
    members: 0,
    parts: 0,
    items: 0,
    placements: 0,
  };
  /** What the rows of usage and of sums should add up to, each weighed by its name. */
  #usage = 0n;
  #sums = 0n;

  constructor(
    private readonly snapshot: DatabaseSnapshot,
    private readonly progress: Progress,
    private readonly report: (table: string, problem: string) => void,
  ) {}

  async records(signatures: SignaturePool): Promise<void> {
    const { snapshot, found, report } = this;
    for await (const page of snapshot.records()) {
      const entries = page.flatMap(({ seq, json }) => {
        const entry = snapshot.dialect.read(parseJson(json), WIDEST_RECORD);
        found.records++;
        found.bytes += Buffer.byteLength(json);
        if (!("ok" in entry)) return { seq, json, entry };
        report("records", `record ${seq} is unreadable: ${entry.message}`);
        return [];
      });
      const [problems, signed] = await Promise.all([
        snapshot.each(entries, recordProblem),
        Promise.all(entries.map(({ entry }) => signatures.verify(entry.record))),
      ]);
      for (const [at, { seq, entry }] of entries.entries()) {
        const problem = signed[at] ? problems[at] : "has a false signature";
        if (problem)
          report("records", `record ${seq} of ${JSON.stringify(entry.record.k)} ${problem}`);
        if (!entry.hashMatches) found.vouched++;
        if (snapshot.dialect.listOf) found.members++;
        this.#usage += weigh(entry.record.a, entry.bytes);
      }
      await this.#expect(entries.map(({ entry }) => itemOf(versionOf(entry))));
    }
  }

  async keys(): Promise<void> {
    const { found } = this;
    for await (const [key, { heads, members, parts, sound }] of this.#each("keys", checkKey)) {
      if (!sound)
        this.report("keys", `${JSON.stringify(key)} has an index that its records do not give`);
      found.keys++;
      found.heads += heads;
      found.members += members;
      found.parts += parts;
    }
  }

  async facts(): Promise<void> {
    await this.#factsOf("claims", claimItem);
    await this.#factsOf("removals", (_name, removal) => removalItem(removal));
    this.found.placements = await this.#factsOf("placements", placementItem);
  }

  async totals(): Promise<void> {
    const { found, snapshot } = this;
    const { keys, records, totals } = snapshot.tip;
    const compare = (table: string, what: string, held: unknown, expected: unknown): void => {
      if (held !== expected)
        this.report(table, `${what} is ${String(held)}, not ${String(expected)}`);
    };
    compare("tip", "the number of keys", keys, found.keys);
    compare("tip", "the number of records", records, found.records);
    compare("tip", "the size of the records", totals.bytes, found.bytes);
    compare("tip", "the number of placements", totals.signatures, found.placements);
    compare(
      "tip",
      "the number of records past it",
      (await snapshot.reads.since(totals.seq, 1)).length,
      0,
    );
    compare("keys", "the number of records listed", found.heads, found.records);
    for (const table of ["members", "parts"] as const) {
      let rows = 0;
      for await (const names of snapshot.names(table)) rows += names.length;
      compare(table, "the number of rows", rows, found[table]);
    }
    let items = 0;
    for (let page, after; (page = await snapshot.reads.items("", { after, limit: STEP })).length;) {
      [items, after] = [items + page.length, page.at(-1)];
    }
    compare("items", "the number of rows", items, found.items);

    for await (const [author, bytes] of this.#each("usage", (state, name) =>
      state.get("usage", name),
    )) {
      this.#usage -= weigh(author, bytes ?? 0);
    }
    if (this.#usage !== 0n) this.report("usage", "differs from the authors' records");
    for (let after: string | undefined = ""; after !== undefined;) {
      const from: string = after;
      const rows = await rowsOf<{ name: string; count: number; sum: string }>(
        snapshot.send,
        (sql) => sql`
        select name, count::float8, sum::text from tooldb_sums where name > ${from} order by name limit ${STEP}`,
      );
      for (const { name, count, sum } of rows) this.#sums -= weighSum(name, count, BigInt(sum));
      after = rows.at(-1)?.name;
    }
    if (BigInt.asUintN(256, this.#sums) !== 0n) this.report("sums", "differ from the items");
  }

  async #factsOf<T extends Table>(
    table: T,
    toItem: (name: string, row: Rows[T]) => string | undefined,
  ): Promise<number> {
    let count = 0;
    for await (const names of this.snapshot.names(table)) {
      const rows = await this.snapshot.each(names, (state, name) => state.get(table, name));
      await this.#expect(names.flatMap((name, at) => toItem(name, rows[at] as Rows[T]) ?? []));
      count += names.length;
    }
    return count;
  }

  async #expect(items: string[]): Promise<void> {
    for (const item of await this.snapshot.reads.missing(items))
      this.report("items", `${item} is missing`);
    for (const [range, { count, sum }] of sumChanges(items.map((item) => [item, 0]))) {
      this.#sums += weighSum(sumName(range.length, range), count, sum);
    }
    this.found.items += items.length;
    this.progress.advance(items.length);
  }

  async *#each<R>(
    table: Table,
    look: (state: State, name: string) => R,
  ): AsyncIterable<[string, R]> {
    for await (const names of this.snapshot.names(table)) {
      this.progress.advance(names.length);
      yield* await this.snapshot.each(names, (state, name): [string, R] => [
        name,
        look(state, name),
      ]);
    }
  }
}

function weighSum(name: string, count: number, sum: bigint): bigint {
  return (weigh(name, 1) | 1n) * sum + weigh(`count ${name}`, count);
}

function recordProblem(
  state: State,
  { seq, json, entry }: { seq: number; json: string; entry: Entry },
): string | undefined {
  const { record } = entry;
  const { dialect, totals } = state;
  const head = { seq, ...versionOf(entry), vouched: !entry.hashMatches };
  const list = dialect.listOf?.(record);
  const listed =
    list === undefined ? head : state.get("members", documentId(list) + itemOf(head))?.head;
  const place = dialect.needsPlacement(record)
    ? state.get("placements", signatureOf(record))?.place
    : entry.place;
  const owner = dialect.needsClaim(record.k) ? state.get("claims", record.k)?.author : record.a;
  const refusal = checkNamespace(record) ?? checkHash(entry, true);
  if (
    !isDeepStrictEqual(
      [heldAs(state, entry, state.get("keys", entry.record.k)), listed],
      [head, head],
    )
  )
    return "is not listed as it is stored";
  if (refusal) return `is not valid: ${refusal.message}`;
  if (json !== entry.json) return "has stray bytes";
  const guarded = place === undefined ? record.t <= (totals.forgotten ?? 0) : place === entry.place;
  if (!guarded) return "is not guarded";
  return owner === record.a ? undefined : "is not its owner's";
}

/** Makes a document's rows anew from its records, and compares. */
function checkKey(
  state: State,
  key: string,
): Record<"heads" | "members" | "parts", number> & { sound: boolean } {
  const [holding, heads] = [state.get("keys", key), headsOf(state, key)];
  if (!holding?.document || heads.length === 0)
    return { heads: 1, members: 0, parts: 0, sound: heads.length > 0 };
  const draft = new Draft(state);
  const expected = indexRecords(draft, key, heads, holding.revised);
  const rows = (["members", "parts"] as const).map((table) =>
    [...(draft.rows[table] ?? [])].map(([name, row]) =>
      isDeepStrictEqual(state.get(table, name), row),
    ),
  );
  const [members = 0, parts = 0] = rows.map(({ length }) => length);
  const sound = isDeepStrictEqual(expected, holding) && rows.flat().every(Boolean);
  return { heads: heads.length, members, parts, sound };
}
