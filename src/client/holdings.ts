import type { Entry } from "../record/entry.js";
import { compareVersions, versionOf, view, type Version } from "../record/merge.js";
import { isFrozen } from "../record/namespace.js";
import { inRange, isDeleted, type KeyRange } from "../record/range.js";
import type { SignedRecord } from "../record/record.js";
import type { Archive } from "./archive.js";
import { SortedKeys } from "./sorted-keys.js";

/** `at` is the replica's tick when a node last gave the record. 0 if only the storage has. */
export type Head = Version & { entry: Entry; at: number };

export interface Held {
  heads: Head[];
  /** When listeners heard of these heads, and when the key was last read whole. 0 is never. */
  announcedAt: number;
  wholeAt: number;
}

/** Something that shows keys. What it `shows` stays in memory. */
export interface Observer {
  changed(key: string, own: boolean): void;
  shows(key: string): boolean;
}

const MEMORY_BYTES = 16 * 1024 * 1024;

/** What the client has at each key: accepted records, and its own writes on top of them. */
export class Holdings {
  readonly observers = new Set<Observer>();
  /** The key that changed last is at the end. */
  readonly #held = new Map<string, Held>();
  /** Our own writes on their way, by key and id, and whether a node has yet to answer each. */
  readonly #own = new Map<string, Map<string, { entry: Entry; pending: boolean }>>();
  /** A key's last write, until it is signed. */
  readonly #drafts = new Map<string, SignedRecord>();
  /** Keys whose stored records have yet to pass the app's verifiers. */
  readonly #cold = new Set<string>();
  readonly #keys = new SortedKeys();
  #bytes = 0;
  #maxBytes = MEMORY_BYTES;

  constructor(private readonly archive: Archive) {
    archive.onArrival = (key) => {
      this.#cold.add(key);
      this.#changed(key);
    };
  }

  /** The keys of a range that anything is known of. Nothing may change during the walk. */
  keys(range: KeyRange): Iterable<string> {
    return this.#keys.walk(range);
  }

  at(key: string): Held | undefined {
    return this.#held.get(key);
  }

  isCold(key: string): boolean {
    return this.#cold.has(key);
  }

  /** The stored records of a cold key. */
  thaw(key: string): Entry[] {
    return this.#cold.has(key) ? this.archive.entries(key) : [];
  }

  /** Gives a key its accepted records, in the storage too. */
  set(key: string, held: Held | undefined): void {
    this.#cold.delete(key);
    this.archive.keep(key, held?.heads.map(({ entry }) => entry) ?? []);
    this.#hold(key, held);
    if (this.#bytes > this.#maxBytes) this.#evict();
  }

  /** A record of that id whose signature needs no check. */
  find(key: string, id: string): Entry | undefined {
    const entry = this.own(key, id) ?? this.at(key)?.heads.find((head) => head.id === id)?.entry;
    return entry ?? this.archive.entry(key, id);
  }

  own(key: string, id: string): Entry | undefined {
    return this.#own.get(key)?.get(id)?.entry;
  }

  /** How many keys of a range our own writes delete. */
  deletions(range: KeyRange): number {
    const keys = [...this.#own.keys()];
    return keys.filter((key) => inRange(range, key) && this.listed(key) === undefined).length;
  }

  newestTime(key: string): number {
    const times = this.thaw(key).map(({ record }) => record.t);
    return Math.max(this.at(key)?.heads.at(-1)?.t ?? 0, ...times);
  }

  expect(entry: Entry, pending = true): void {
    const { k } = entry.record;
    const own = this.#own.get(k) ?? new Map<string, { entry: Entry; pending: boolean }>();
    this.#own.set(k, own.set(entry.id, { entry, pending }));
    this.#changed(k, true);
  }

  abandon(entry: Entry): void {
    const { k } = entry.record;
    const own = this.#own.get(k);
    if (own?.get(entry.id)?.entry === entry && own.delete(entry.id) && own.size === 0)
      this.#own.delete(k);
    this.#changed(k, true);
  }

  /** Shows a write in queries, until the function that it returns is called. */
  draft(record: SignedRecord): () => void {
    const { k } = record;
    this.#drafts.set(k, record);
    this.#changed(k, true);
    return () => {
      if (this.#drafts.get(k) === record) this.#drafts.delete(k);
      this.#changed(k, true);
    };
  }

  /** A key's records since its last plain one, oldest first, with our own writes counted in. */
  entries(key: string): Entry[] {
    const heads = this.at(key)?.heads ?? [];
    const entries = heads.map(({ entry }) => entry);
    const own = this.#own.get(key);
    if (own === undefined) return entries;
    const all = entries.filter(({ id }) => !own.has(id));
    for (const { entry } of own.values()) if (!isRival(heads, entry)) all.push(entry);
    all.sort((a, b) => compareVersions(versionOf(a), versionOf(b)));
    const start = all.findLastIndex(({ record }) => record.c === null);
    return all.slice(Math.max(start, 0));
  }

  /** The JSON of what a query shows at a key. Undefined where the value is null. */
  listed(key: string): string | undefined {
    const draft = this.#drafts.get(key);
    const entries = draft ? [] : this.entries(key);
    if (isDeleted(draft ?? entries.at(-1)?.record)) return undefined;
    const json = draft ? JSON.stringify(draft) : viewJson(entries);
    const own = this.#own.get(key);
    const pending = draft ?? (own && entries.some(({ id }) => own.get(id)?.pending));
    return pending ? `${json.slice(0, -1)},"pending":true}` : json;
  }

  #hold(key: string, held: Held | undefined): void {
    this.#bytes += sizeOf(held) - sizeOf(this.at(key));
    this.#held.delete(key);
    if (held) this.#held.set(key, held);
    this.#changed(key);
  }

  #evict(): void {
    const observers = [...this.observers];
    let recent = this.#bytes;
    for (const [key, held] of this.#held) {
      // What just came is spared, since whoever asked for it has yet to look.
      if (this.#bytes <= MEMORY_BYTES * 0.9 || (recent -= sizeOf(held)) < MEMORY_BYTES / 2) break;
      if (observers.some((observer) => observer.shows(key))) continue;
      if (this.archive.has(key)) this.#cold.add(key);
      this.#hold(key, undefined);
    }
    this.#maxBytes = Math.max(MEMORY_BYTES, this.#bytes * 1.1);
  }

  #changed(key: string, own = false): void {
    const known = [this.#held, this.#own, this.#drafts, this.#cold].some((keys) => keys.has(key));
    this.#keys.set(key, known);
    for (const observer of this.observers) observer.changed(key, own);
  }
}

/** Whether a frozen key is another author's. */
export function isRival(heads: Head[], { record: { k, a } }: Entry): boolean {
  return isFrozen(k) && heads.some(({ entry }) => entry.record.a !== a);
}

export function viewJson(entries: Entry[]): string {
  const [first, second] = entries;
  if (first?.hashMatches && !second) return first.json;
  const shown = view(entries);
  const vouched = entries.some(({ hashMatches, record }) => !hashMatches && record.c === shown?.c);
  return JSON.stringify(vouched ? { ...shown, vouched } : shown);
}

function sizeOf(held: Held | undefined): number {
  return held?.heads.reduce((bytes, { entry }) => bytes + entry.bytes, 0) ?? 0;
}
