// What a decision reads, and the draft in which it says what is to change.
import { sha256 } from "../util/native.js";
import type { Dialect } from "./dialect.js";
import type { Entry } from "./entry.js";
import { itemOf, type Claim, type Placement, type Removal } from "./facts.js";
import { compareVersions, type Version } from "./merge.js";
import { Removals } from "./removals.js";

/** One record of a key, and where to find it. */
export interface Head extends Version {
  /** Its position in the order in which the store took records, from 1. */
  seq: number;
  /** A stock server merged it, so its hash does not match. */
  vouched: boolean;
}

/** What a key holds. */
export interface Holding {
  newest: Head;
  /** No earlier than the newest record, and later after each change, also after a late one. */
  revised: number;
  /** Set where it holds several records. Only those have rows in `members` and `parts`. */
  document?: DocumentSize | undefined;
}

export interface DocumentSize {
  records: number;
  bytes: number;
  /** The bytes without each part that a newer record repeats. */
  size: number;
}

/** A record of a document, the number of parts that it owns, and its share of `size`. */
export interface Member {
  head: Head;
  parts: number;
  size: number;
}

/** The value of a row, by table. */
export interface Rows {
  /** By key. */
  keys: Holding;
  /** By the id of the document, or of a dialect's list, then the record's item. */
  members: Member;
  /** The item of the record that owns a part. By the document's id, then 32 digits of its hash. */
  parts: string;
  /** By frozen key. A row outlives the key's records. */
  claims: Claim;
  /** By `signatureOf`. A row outlives its record. */
  placements: Placement;
  /** By `removalName`. */
  removals: Removal;
  /** The bytes of an author's records, by address. */
  usage: number;
}

export type Table = keyof Rows;

export interface Totals {
  /** The last position given out. */
  seq: number;
  /** The size of all records' JSON. */
  bytes: number;
  /** The number of placements. */
  signatures: number;
  /** The placements of records that are no newer than this may have been forgotten. */
  forgotten?: number;
}

export interface State {
  readonly dialect: Dialect;
  readonly totals: Totals;
  readonly removals: Removals;
  get<T extends Table>(table: T, name: string): Rows[T] | undefined;
  /** The JSON of a record that is held. */
  json(seq: number): string;
  /** All rows of `members` for one document, in any order. */
  members(documentId: string): Member[];
  /** The positions of the records that have this time. */
  recordsAt(t: number): number[];
}

/** A record that joined the store. */
export interface Stored {
  entry: Entry;
  head: Head;
  /** Whether it was its key's newest record at the time. */
  newest: boolean;
}

export function documentId(key: string): string {
  return sha256(key).slice(0, 32);
}

/** A key's records, oldest first. */
export function headsOf(state: State, key: string): Head[] {
  const holding = state.get("keys", key);
  if (!holding?.document) return holding ? [holding.newest] : [];
  const members = state.members(documentId(key));
  return members.map(({ head }) => head).sort(compareVersions);
}

/** Changes on top of a state, which they leave as it is. It reads as the state that they make. */
export class Draft implements State {
  totals: Totals;
  /** Undefined stands for a row that goes. */
  rows: { [T in Table]?: Map<string, Rows[T] | undefined> } = {};
  /** By position. Some may have been dropped again. */
  readonly added = new Map<number, Stored>();
  readonly dropped = new Map<number, Head>();
  /** The keys that lost a record or a claim to something other than a newer record. */
  readonly loosened: string[] = [];
  #removals: Removals | undefined;

  constructor(public below: State) {
    this.totals = { ...below.totals };
  }

  get dialect(): Dialect {
    return this.below.dialect;
  }

  get removals(): Removals {
    const own = this.rows.removals?.values() as Iterable<Removal> | undefined;
    return own ? (this.#removals ??= new Removals(own, this.below.removals)) : this.below.removals;
  }

  get empty(): boolean {
    return Object.keys(this.rows).length === 0;
  }

  get<T extends Table>(table: T, name: string): Rows[T] | undefined {
    const rows = this.rows[table];
    return rows?.has(name) ? rows.get(name) : this.below.get(table, name);
  }

  json(seq: number): string {
    return this.added.get(seq)?.entry.json ?? this.below.json(seq);
  }

  entry(seq: number): Entry {
    return this.added.get(seq)?.entry ?? this.dialect.parse(this.below.json(seq));
  }

  members(id: string): Member[] {
    const own = this.rows.members;
    const members = this.below.members(id).filter(({ head }) => !own?.has(id + itemOf(head)));
    for (const [name, member] of own ?? []) if (member && name.startsWith(id)) members.push(member);
    return members;
  }

  recordsAt(t: number): number[] {
    const own = [...this.added.values()].flatMap(({ head }) => (head.t === t ? head.seq : []));
    return [...this.below.recordsAt(t), ...own].filter((seq) => !this.dropped.has(seq));
  }

  set<T extends Table>(table: T, name: string, value: Rows[T] | undefined): void {
    const rows = (this.rows[table] ??= new Map()) as Map<string, Rows[T] | undefined>;
    rows.set(name, value);
    if (table === "removals") this.#removals?.add(value as Removal);
  }

  add(entry: Entry, newest: boolean): Head {
    const { record, id, hashMatches } = entry;
    const head = { seq: ++this.totals.seq, t: record.t, id, c: record.c, vouched: !hashMatches };
    this.added.set(head.seq, { entry, head, newest });
    this.#account(record.a, entry.bytes);
    this.#list(record, head, true);
    return head;
  }

  drop(head: Head, { record, bytes }: Entry): void {
    this.dropped.set(head.seq, head);
    this.#account(record.a, -bytes);
    this.#list(record, head, false);
  }

  /** Takes over the changes of a draft that was made on top of this one. */
  absorb(draft: Draft): void {
    this.totals = draft.totals;
    for (const table of Object.keys(draft.rows) as Table[]) {
      for (const [name, value] of draft.rows[table] ?? []) this.set(table, name, value);
    }
    for (const [seq, stored] of draft.added) this.added.set(seq, stored);
    for (const [seq, head] of draft.dropped) this.dropped.set(seq, head);
    for (const key of draft.loosened) this.loosened.push(key);
  }

  clear(): void {
    this.totals = { ...this.below.totals };
    this.rows = {};
    this.added.clear();
    this.dropped.clear();
    this.loosened.length = 0;
    this.#removals = undefined;
  }

  #list(record: Entry["record"], head: Head, held: boolean): void {
    const list = this.dialect.listOf?.(record);
    if (list === undefined) return;
    const member = held ? { head, parts: 0, size: 0 } : undefined;
    this.set("members", documentId(list) + itemOf(head), member);
  }

  #account(author: string, bytes: number): void {
    this.set("usage", author, (this.get("usage", author) ?? 0) + bytes || undefined);
    this.totals.bytes += bytes;
  }
}
